// The twin of `halpern.py`. A GPU is not slowed by subnormal numbers, so none is flushed.

struct Shifted {
    Vector lower, upper, pull, step, offset;
};

struct Update {
    double candidate, move;
};

INLINED Update update_line(bool dual, const Shifted& own, Int line, double product, double size,
                           double k) {
    double step = size * own.step[line], weight = (k + dual) / (k + dual + 1);
    double lower = own.lower[line], upper = own.upper[line];
    if (dual) {
        double y = own.offset[line];
        double candidate = ascent(y, step, lower, upper, product, own.pull[line]);
        own.offset[line] = weight * (candidate + (candidate - y));
        return {candidate, candidate - y};
    }
    double x = weight * own.offset[line];
    double candidate = clip(x - step * (own.pull[line] - product), lower, upper);
    own.offset[line] = candidate + (candidate - x);
    return {candidate, candidate - x};
}

KERNEL half_step(Int start, Int stop, Flag dual, Vector products, Shifted own, double size, Int k) {
    for (Int line : span(start, stop)) update_line(dual, own, line, products[line], size, k);
}

KERNEL recorded_half_step(Int start, Int stop, Flag dual, Vector products, Shifted own, double size,
                          Int k, Vector moves, Tally tally) {
    struct {
        double squared, size, distance, lines;
    } total = {};
    for (Int line : span(start, stop)) {
        Update update = update_line(dual, own, line, products[line], size, k);
        products[line] = update.candidate;
        moves[line] = update.move;
        total.squared += squared(update.move) / own.step[line];
        total.size += fabs(update.move);
        total.distance += fabs(update.candidate);
        total.lines += 1;
    }
    tally.add(total);
}

// A captured graph cannot change its arguments, so its steps read their scalars from here.
struct Schedule {
    Vector words;  // the primal step, the dual one, and the number of the graph's first step
    Int ahead;     // of that step
    INLINED double size(bool dual) const { return words[dual]; }
    INLINED double k() const { return words[2] + ahead; }
};

KERNEL set_schedule(Vector words, double primal, double dual, Int first) {
    if (thread_number() > 0) return;
    words[0] = primal;
    words[1] = dual;
    words[2] = first;
}

// The lines from `private_lines` on need other shards' terms, so only their products are stored.
KERNEL fused_half_step(Binned lines, Int private_lines, Vector across, Flag dual, Vector products,
                       Shifted own, Schedule schedule) {
    fold_each(lines, PRODUCT, across, [&](Int line, double product) {
        if (line < private_lines)
            update_line(dual, own, line, product, schedule.size(dual), schedule.k());
        else
            products[line] = product;
    });
}

KERNEL scheduled_half_step(Int start, Int stop, Flag dual, Vector products, Shifted own,
                           Schedule schedule) {
    for (Int line : span(start, stop))
        update_line(dual, own, line, products[line], schedule.size(dual), schedule.k());
}
