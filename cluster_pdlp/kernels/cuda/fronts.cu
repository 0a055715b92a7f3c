// The multifrontal factorisation, and substitution with it. `levels.py` describes the format.
//
// Each launch takes the fronts of one level. Where a warp has an item, `start` and `stop` count
// its lanes.

struct Front {
    Int width, height, first_slot, panel, update;
};

struct Slot {
    Front front;
    Int at;  // the slot's row and column in the front

    INLINED bool is_eliminated() const { return at < front.width; }
    INLINED Int entries_of_l() const { return is_eliminated() ? at : front.width; }  // in its row
};

struct Tree {
    Array<Front> fronts;
    Numbers front_of, nodes, places_above, sources;
    Indices source_starts;
    Vector panels, updates;

    INLINED Slot slot(Int number) const {
        Front front = fronts[front_of[number]];
        return {front, number - front.first_slot};
    }
    INLINED double& panel(const Front& front, Int i, Int j) const {
        return panels[front.panel + j * front.height + i];
    }
    // The entry in row i of a slot's column, which lies in the panel or in the update.
    INLINED double& entry(Int i, const Slot& column) const {
        auto [width, height, _, panel, update] = column.front;
        if (column.is_eliminated()) return panels[panel + column.at * height + i];
        return updates[update + (column.at - width) * (height - width) + (i - width)];
    }
    // An entry of the panel, less what the columns before it add. DLᵀ lies above the diagonal.
    INLINED double reduced(const Front& front, Int i, Int j) const {
        double rest = panel(front, i, j);
#pragma unroll 8
        for (Int k = 0; k < j; ++k) rest = fma(-panel(front, i, k), panel(front, k, j), rest);
        return rest;
    }
};

struct Rows {
    Indices starts;
    Numbers indices;  // in ascending order within a row
    Vector values;

    INLINED double entry(Int row, unsigned index) const {
        for (Int low = starts[row], high = starts[row + 1]; low < high;) {
            Int middle = (low + high) / 2;
            if (indices[middle] == index) return values[middle];
            if (indices[middle] < index)
                low = middle + 1;
            else
                high = middle;
        }
        return 0.0;
    }
};

struct Pairs {
    Numbers shorter, longer;  // two rows of G
    Indices positions;        // of their entry in the panels
};

// This lane's share of the numbers from `start` to `stop`.
INLINED Strided<Int> across_warp(Int start, Int stop) { return {start + lane(), stop, WARP}; }

// A warp sets an entry of G W Gᵀ.
KERNEL multiply_rows(Int start, Int stop, Pairs pairs, Rows rows, Vector weights, Vector panels) {
    for (Int item : span(start, stop)) {
        Int pair = item / WARP, a = pairs.shorter[pair], b = pairs.longer[pair];
        double total = 0.0;
#pragma unroll 4
        for (Int k : across_warp(rows.starts[a], rows.starts[a + 1])) {
            double other = a == b ? rows.values[k] : rows.entry(b, rows.indices[k]);
            total = fma(rows.values[k] * weights[rows.indices[k]], other, total);
        }
        total = over_lanes(SUM, total, WARP);
        if (lane() == 0) panels[pairs.positions[pair]] = total;
    }
}

// A warp adds the columns of the children's updates to that of a slot.
KERNEL assemble_columns(Int start, Int stop, Tree tree) {
    for (Int item : span(start, stop)) {
        Int number = item / WARP;
        Slot own = tree.slot(number);
        if (!own.is_eliminated())
            for (Int i : across_warp(own.at, own.front.height)) tree.entry(i, own) = 0.0;
        for (Int k = tree.source_starts[number]; k < tree.source_starts[number + 1]; ++k) {
            Slot child = tree.slot(tree.sources[k]);
            __syncwarp();
            for (Int i : across_warp(child.at, child.front.height)) {
                Int place = tree.places_above[child.front.first_slot + i];
                tree.entry(place, own) += tree.entry(i, child);
            }
        }
    }
}

// A warp factorises the square at the top of a front's panel.
KERNEL eliminate_squares(Int start, Int stop, Tree tree) {
    for (Int item : span(start, stop)) {
        Front front = tree.fronts[item / WARP];
        for (Int j = 0; j < front.width; ++j) {
            for (Int i : across_warp(j, front.width))
                tree.panel(front, j, i) = tree.reduced(front, i, j);
            __syncwarp();
            for (Int i : across_warp(j + 1, front.width))
                tree.panel(front, i, j) = tree.panel(front, j, i) / tree.panel(front, j, j);
            __syncwarp();
        }
    }
}

// A thread finds a row of L below that square.
KERNEL eliminate_rows(Int start, Int stop, Tree tree) {
    for (Int number : span(start, stop)) {
        auto [front, i] = tree.slot(number);
        for (Int j = 0; j < front.width && i >= front.width; ++j)
            tree.panel(front, i, j) = tree.reduced(front, i, j) / tree.panel(front, j, j);
    }
}

// A warp subtracts the panel's part of LDLᵀ from a column of the update.
KERNEL update_columns(Int start, Int stop, Tree tree) {
    for (Int item : span(start, stop)) {
        Slot own = tree.slot(item / WARP);
        if (own.is_eliminated()) continue;
        for (Int i : across_warp(own.at, own.front.height)) {
            double total = 0.0;
#pragma unroll 8
            for (Int k = 0; k < own.front.width; ++k) {
                double scaled = tree.panel(own.front, own.at, k) * tree.panel(own.front, k, k);
                total = fma(tree.panel(own.front, i, k), scaled, total);
            }
            tree.entry(i, own) -= total;
        }
    }
}

// A thread replaces a row of a front's L by that of its inverse, on any level.
KERNEL invert_rows(Int start, Int stop, Tree tree) {
    for (Int number : span(start, stop)) {
        Slot own = tree.slot(number);
        auto [front, i] = own;
        for (Int j = own.entries_of_l() - 1; j >= 0; --j) {
            double total = 0.0;
#pragma unroll 8
            for (Int k = j + 1; k < own.entries_of_l(); ++k)
                total = fma(tree.panel(front, i, k), tree.panel(front, j, k), total);
            tree.panel(front, i, j) = -tree.panel(front, i, j) - total / tree.panel(front, j, j);
        }
    }
}

// What a solve works in. The last two have an entry for each slot.
struct Substitution {
    Vector unknowns, gathered, passed;
};

// A thread adds up a slot's terms of the right-hand side.
KERNEL gather_slots(Int start, Int stop, Tree tree, Substitution vectors) {
    for (Int number : span(start, stop)) {
        bool eliminated = tree.slot(number).is_eliminated();
        double total = eliminated ? vectors.unknowns[tree.nodes[number]] : 0.0;
#pragma unroll 4
        for (Int k = tree.source_starts[number]; k < tree.source_starts[number + 1]; ++k)
            total += vectors.passed[tree.sources[k]];
        vectors.gathered[number] = total;
    }
}

// A thread multiplies those by its slot's row of (LD)⁻¹.
KERNEL substitute_forward(Int start, Int stop, Tree tree, Substitution vectors) {
    for (Int number : span(start, stop)) {
        Slot own = tree.slot(number);
        auto [front, i] = own;
        double total = vectors.gathered[number];
#pragma unroll 8
        for (Int j = 0; j < own.entries_of_l(); ++j)
            total = fma(tree.panel(front, i, j), vectors.gathered[front.first_slot + j], total);
        vectors.passed[number] = own.is_eliminated() ? total / tree.panel(front, i, i) : total;
    }
}

// A warp solves for the node of one of the `eliminated` slots, by its row of L⁻ᵀ.
KERNEL substitute_backward(Int start, Int stop, Tree tree, Substitution vectors,
                           Numbers eliminated) {
    for (Int item : span(start, stop)) {
        Int number = eliminated[item / WARP];
        auto [front, j] = tree.slot(number);
        double total = 0.0;
#pragma unroll 4
        for (Int i : across_warp(j + 1, front.height)) {
            Int slot = front.first_slot + i;
            double known =
                i < front.width ? vectors.passed[slot] : vectors.unknowns[tree.nodes[slot]];
            total = fma(tree.panel(front, i, j), known, total);
        }
        total = over_lanes(SUM, total, WARP);
        if (lane() == 0) vectors.unknowns[tree.nodes[number]] = vectors.passed[number] + total;
    }
}
