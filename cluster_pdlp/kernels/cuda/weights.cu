// The twin of `weights.py`.

KERNEL learn_weights(Int start, Int stop, Floats candidates, Floats anchors, double least,
                     double gain, Floats weights) {
    for (Int line : span(start, stop)) {
        Real target = Real(least) + Real(gain) * fabs(candidates[line] - anchors[line]);
        weights[line] = Real(0.5) * (weights[line] + target);
    }
}

KERNEL steps_from_norms(Int start, Int stop, Floats weights, double least, Floats norms) {
    for (Int line : span(start, stop)) norms[line] = weights[line] / larger<Real>(norms[line], least);
}

KERNEL move_anchors(Int start, Int stop, Floats candidates, Floats anchors, Floats offsets) {
    for (Int line : span(start, stop)) anchors[line] = offsets[line] = candidates[line];
}
