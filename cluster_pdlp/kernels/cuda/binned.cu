// Products with a matrix whose lines are binned by length: see `binned.py`.

struct Sparse {
    Indices starts;
    Numbers indices;
    Vector values;
};

struct Binned {
    Sparse matrix;
    Numbers long_lines, medium_lines, short_lines;
};

// What one of `threads` that share a line contributes to its fold.
INLINED double fold_part(const Sparse& matrix, Int line, Int thread, Int threads, Int how,
                         const Vector& vector) {
    double folded = neutral(how);
    for (Int k : Strided{matrix.starts[line] + thread, matrix.starts[line + 1], threads}) {
        double entry = matrix.values[k], element = vector[matrix.indices[k]];
        folded = how == PRODUCT ? fma(entry, element, folded)
                                : combined(how, folded, fabs(entry) * element);
    }
    return folded;
}

// Folds a long line with a block, a medium one with a warp and a short one with a thread. One of
// those threads then calls finish(line, result). The long ones come first, as they end last.
template <class Finish>
INLINED void fold_each(const Binned& lines, Int how, const Vector& vector, Finish finish) {
    Int block = blockIdx.x;
    if (block < lines.long_lines.size) {
        Int line = lines.long_lines[block];
        double part = fold_part(lines.matrix, line, threadIdx.x, THREADS, how, vector);
        double folded = over_block(how, part);
        if (threadIdx.x == 0) finish(line, folded);
        return;
    }
    block -= lines.long_lines.size;
    Int medium_blocks = (lines.medium_lines.size + WARPS - 1) / WARPS;
    if (block < medium_blocks) {
        Int place = block * WARPS + threadIdx.x / WARP;
        if (place >= lines.medium_lines.size) return;
        Int line = lines.medium_lines[place];
        double folded = over_warp(how, fold_part(lines.matrix, line, lane(), WARP, how, vector));
        if (lane() == 0) finish(line, folded);
        return;
    }
    Int place = (block - medium_blocks) * THREADS + threadIdx.x;
    if (place >= lines.short_lines.size) return;
    Int line = lines.short_lines[place];
    finish(line, fold_part(lines.matrix, line, 0, 1, how, vector));
}

KERNEL fold_binned(Binned lines, Int how, Vector vector, Vector out) {
    fold_each(lines, how, vector, [&](Int line, double folded) { out[line] = folded; });
}

// A warp goes through a line. It calls visit(k, n) for the entry k that is the n-th to be kept,
// and returns how many are.
template <class Visit>
INLINED Int each_kept(const Sparse& matrix, Int line, const Mask& kept, Visit visit) {
    Int count = 0, stop = matrix.starts[line + 1];
    for (Int first : Strided{matrix.starts[line], stop, WARP}) {
        Int k = first + lane();
        bool keeps = k < stop && kept[matrix.indices[k]];
        unsigned votes = __ballot_sync(ALL_LANES, keeps);
        if (keeps) visit(k, count + __popc(votes & ((1u << lane()) - 1)));
        count += __popc(votes);
    }
    return count;
}

INLINED Strided span_of_warp(Int stop) {
    return {thread_number() / WARP, stop, Int(gridDim.x) * WARPS};
}

KERNEL count_kept(Sparse matrix, Numbers lines, Mask kept_across, Indices lengths) {
    for (Int place : span_of_warp(lines.size)) {
        Int length = each_kept(matrix, lines[place], kept_across, [](Int, Int) {});
        if (lane() == 0) lengths[place] = length;
    }
}

struct Chosen {
    Vector scales;
    Mask kept;
    Numbers lines, places;
};

KERNEL copy_kept(Sparse matrix, Chosen own, Chosen across, Sparse out) {
    for (Int place : span_of_warp(own.lines.size)) {
        Int line = own.lines[place], start = out.starts[place];
        each_kept(matrix, line, across.kept, [&](Int k, Int n) {
            Int other = matrix.indices[k];
            out.indices[start + n] = across.places[other];
            out.values[start + n] = matrix.values[k] * (own.scales[line] * across.scales[other]);
        });
    }
}
