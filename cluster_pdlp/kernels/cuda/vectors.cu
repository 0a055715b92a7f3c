// The twin of `vectors.py`.

struct Bounds {
    Vector lowers, uppers;  // a bound that all lines share is stored once
    INLINED double lower(Int line) const { return lowers[lowers.size > 1 ? line : 0]; }
    INLINED double upper(Int line) const { return uppers[uppers.size > 1 ? line : 0]; }
};

struct Primal {
    Vector cost;
    Bounds bounds;
    Vector step_factor, origin, candidate;
    Mask excluded;
    Vector cost_size;
    double unit;
};

struct Dual {
    Bounds bounds;
    Vector step_factor, origin, candidate;
    Mask excluded;
    double unit;
};

template <class T>
INLINED T clip(T value, T lower, T upper) {
    value = value < lower ? lower : value;
    return value > upper ? upper : value;
}

template <class T>
INLINED T ascent(T y, T step, T lower, T upper, T product, T kink) {
    return clip(kink, y + step * (lower - product), y + step * (upper - product));
}

// Sums a[k] * b[k].
KERNEL inner(Int start, Int stop, Floats a, Floats b, Tally tally) {
    double total = 0.0;
    for (Int k : span(start, stop)) total += double(a[k]) * b[k];
    tally.add(total);
}
