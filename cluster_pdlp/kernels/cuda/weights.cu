// The twin of `weights.py`.

KERNEL learn_weights(Int start, Int stop, Vector candidates, Vector anchors, double least,
                     double gain, Vector weights) {
    for (Int line : span(start, stop))
        weights[line] = 0.5 * (weights[line] + (least + gain * fabs(candidates[line] - anchors[line])));
}

KERNEL steps_from_norms(Int start, Int stop, Vector weights, double least, Vector norms) {
    for (Int line : span(start, stop)) norms[line] = weights[line] / larger(norms[line], least);
}

KERNEL move_anchors(Int start, Int stop, Vector candidates, Vector anchors, Vector offsets) {
    for (Int line : span(start, stop)) anchors[line] = offsets[line] = candidates[line];
}
