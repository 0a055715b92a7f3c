// The twin of `halpern.py`. A GPU is not slowed by subnormal numbers, so none is flushed.

struct Shifted {
    Vector lower, upper, cost_or_kink, step, epoch_anchor, offset;
};

struct Update {
    double candidate, move;
};

INLINED Update update_line(bool dual, const Shifted& shifted, Int line, double product,
                           double step_size, double k) {
    double step = step_size * shifted.step[line], weight = (k + dual) / (k + dual + 1);
    double lower = shifted.lower[line], upper = shifted.upper[line], anchor = shifted.epoch_anchor[line];
    if (dual) {
        double y = shifted.offset[line];
        double candidate = ascent(y, step, lower, upper, product, shifted.cost_or_kink[line]);
        shifted.offset[line] = anchor + weight * ((candidate - anchor) + (candidate - y));
        return {candidate, candidate - y};
    }
    double x = anchor + weight * (shifted.offset[line] - anchor);
    double candidate = clip(x - step * (shifted.cost_or_kink[line] - product), lower, upper);
    shifted.offset[line] = candidate + (candidate - x);
    return {candidate, candidate - x};
}

KERNEL half_step(Int start, Int stop, Flag dual, Vector products, Shifted shifted, double step_size,
                 Int k) {
    for (Int line : span(start, stop))
        update_line(dual, shifted, line, products[line], step_size, k);
}

KERNEL recorded_half_step(Int start, Int stop, Flag dual, Vector products, Shifted shifted,
                          double step_size, Int k, Vector moves, Tally tally) {
    struct {
        double squared, size, distance, lines;
    } total = {};
    for (Int line : span(start, stop)) {
        Update update = update_line(dual, shifted, line, products[line], step_size, k);
        products[line] = update.candidate;
        moves[line] = update.move;
        total.squared += squared(update.move) / shifted.step[line];
        total.size += fabs(update.move);
        total.distance += fabs(update.candidate - shifted.epoch_anchor[line]);
        total.lines += 1;
    }
    tally.add(total);
}

// A captured graph cannot change its arguments, so its steps read their scalars from here.
struct Schedule {
    Vector words;     // the primal step size, the dual one, and k of the graph's first step
    Int steps_ahead;  // how many steps of the graph come before this one
    INLINED double step_size(bool dual) const { return words[dual]; }
    INLINED double k() const { return words[2] + steps_ahead; }
};

// Stores the scalars that the next launch of a graph will read.
KERNEL set_schedule(Vector words, double primal, double dual, Int first) {
    if (thread_number() > 0) return;
    words[0] = primal;
    words[1] = dual;
    words[2] = first;
}

// Multiplies each line by `across`, the other axis's offsets, and takes its half step at once.
// The lines from `private_lines` on need other shards' terms, so only their products are stored.
KERNEL fused_half_step(Binned lines, Int private_lines, Vector across, Flag dual, Vector products,
                       Shifted shifted, Schedule schedule) {
    fold_each(lines, PRODUCT, across, [&](Int line, double product) {
        if (line < private_lines)
            update_line(dual, shifted, line, product, schedule.step_size(dual), schedule.k());
        else
            products[line] = product;
    });
}

// Takes a half step from finished products within a graph, with the scalars in `schedule`.
KERNEL scheduled_half_step(Int start, Int stop, Flag dual, Vector products, Shifted shifted,
                           Schedule schedule) {
    for (Int line : span(start, stop))
        update_line(dual, shifted, line, products[line], schedule.step_size(dual), schedule.k());
}
