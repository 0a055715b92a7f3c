// The twin of `metric.py`.

constexpr double LEAST_TRAVEL = 0.05, SHORTEST_STEP = 1e-7, LONGEST_STEP = 1e4;

// Steps with the metric are in double precision, whatever `Real` is.
struct ShiftedInDouble {
    Vector lower, upper, cost_or_kink, step, epoch_anchor, offset, damping;
};

struct Scales {
    double primal, dual, step;
};

struct Travel {
    Array<float> travel, cost_travel;

    INLINED double step(Int line, double lower, double upper, double cost, Scales scales) const {
        double room = fmin(-lower, upper);
        double held = room > 0 ? 0.0 : fmax(0.0, lower == 0 ? cost : -cost);
        double primal = travel[line] + room / scales.primal;
        double dual = cost_travel[line] + held / scales.dual;
        return scales.step * clip(primal / dual, SHORTEST_STEP, LONGEST_STEP);
    }
};

struct Slacks {
    Numbers lines;
    Vector anchor, lower, upper, cost, step, candidate, offset;
};

KERNEL column_steps(Int start, Int stop, Numbers lines, ShiftedInDouble columns, Travel travel,
                    Scales scales) {
    for (Int j : span(start, stop)) {
        double lower = columns.lower[j], upper = columns.upper[j];
        columns.step[j] = travel.step(lines[j], lower, upper, columns.cost_or_kink[j], scales);
    }
}

KERNEL start_slacks(Int start, Int stop, ShiftedInDouble rows, Travel travel, Scales scales,
                    Slacks slacks) {
    for (Int i : span(start, stop)) {
        double lower = rows.lower[i], upper = rows.upper[i], y = -rows.cost_or_kink[i];
        double anchor = y > 0 ? lower : y < 0 ? upper : clip(0.0, lower, upper);
        slacks.anchor[i] = anchor;
        slacks.lower[i] = lower -= anchor;
        slacks.upper[i] = upper -= anchor;
        slacks.cost[i] = y;
        slacks.step[i] =
            lower < upper ? travel.step(slacks.lines[i], lower, upper, y, scales) : 0.0;
        slacks.candidate[i] = rows.lower[i] = rows.upper[i] = 0.0;
    }
}

KERNEL step_slacks(Int start, Int stop, Slacks slacks, Vector y, Int k, Vector products,
                   Numbers places, Vector out) {
    double weight = double(k) / double(k + 1);
    for (Int i : span(start, stop)) {
        double reflected = 0.0;
        if (slacks.step[i] != 0) {
            double s = weight * slacks.offset[slacks.lines[i]];
            double descent = s - slacks.step[i] * (slacks.cost[i] + y[i]);
            double candidate = clip(descent, slacks.lower[i], slacks.upper[i]);
            slacks.candidate[i] = candidate;
            slacks.offset[slacks.lines[i]] = reflected = candidate + (candidate - s);
        }
        out[places[i]] = slacks.anchor[i] + reflected - products[i];
    }
}

KERNEL put_directions(Int start, Int stop, Vector products, Numbers places, Vector directions) {
    for (Int i : span(start, stop)) products[i] = -directions[places[i]];
}

KERNEL release_multipliers(Int start, Int stop, Slacks slacks, Vector kinks, Vector candidates) {
    for (Int i : span(start, stop)) {
        double pressed = candidates[i] > kinks[i] ? slacks.lower[i] : slacks.upper[i];
        if (slacks.candidate[i] != pressed) candidates[i] = kinks[i];
    }
}

KERNEL learn_travel(Int start, Int stop, Numbers lines, Vector moves, Vector cost_moves,
                    Scales scales, Travel travel) {
    for (Int at : span(start, stop)) {
        float &primal = travel.travel[lines[at]], &dual = travel.cost_travel[lines[at]];
        primal = (primal + LEAST_TRAVEL + fabs(moves[at]) / scales.primal) / 2;
        dual = (dual + LEAST_TRAVEL + fabs(cost_moves[at]) / scales.dual) / 2;
    }
}
