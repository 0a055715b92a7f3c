// The kernels of a half step within a burst. `shard/halpern/layouts/cuda_graphs.py` launches them.

// A captured graph cannot change its arguments, so its steps read their scalars from `words`: the
// primal and the dual step size, and then the primal half's weight for each step and one more.
KERNEL set_schedule(Floats words, double primal, double dual, Int first_step) {
    for (Int at : span(0, words.size))
        words[at] = at == 0 ? primal : at == 1 ? dual : weight_of(false, first_step + at - 2);
}

struct HalfStep {
    Flag dual;
    Shifted shifted;
    Floats words;
    Int steps_ahead;  // how many steps of the graph come before this one

    // Updates a line, and returns its new offset.
    INLINED Real take(const Line& line, Real product) const {
        Real weight = words[2 + steps_ahead + dual];
        return update_line(dual, shifted, line, product, words[dual], weight).offset;
    }
    INLINED Real take(Int at, Real product) const { return take(shifted.line(at), product); }
};

// Multiplies each interior line by `across`, the other axis's offsets, and updates it at once. The
// line in `first_slot` is the first of all, and the others follow in the order of their slots.
STEP_KERNEL step_interior(Sliced<Real> matrix, Int first_slot, Floats across, HalfStep step) {
    auto begin = [&](unsigned, unsigned slot) {
        Line line = step.shifted.line(slot - first_slot);
        return [&step, line](Real product) { step.take(line, product); };
    };
    fold_each<false>(matrix, PRODUCT, across, begin);
}

// Merges the pieces of each long line, and updates it. The lines from `private_lines` on need other
// shards' terms, so only their products are stored.
STEP_KERNEL step_long_lines(Sliced<Real> matrix, Int private_lines, Floats products, HalfStep step) {
    merge_each(matrix, PRODUCT, [&](unsigned line, Real product) {
        if (line < private_lines)
            step.take(line, product);
        else
            products[line] = product;
    });
}

// Unpacks the ghosts' terms of each shared line's product, updates the line and packs its offset.
STEP_KERNEL step_shared_lines(Sharing sharing, Floats products, HalfStep step) {
    for (Int line : sharing.lines())
        sharing.pack(line, step.take(line, sharing.unpacked(line, PRODUCT, products[line])));
}
