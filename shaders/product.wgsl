// out = real[0] * out + real[1] * S X, and with DOT the partial sums of <X, out>.
//
// A row has WIDTH packs, and an item is TILE of them, at most 4, so neighbouring lanes read one run of X.
// It takes the first SEGMENT entries of each row. For a longer one, `product_fold` has put all the rest in `out`.
// When X spans several bindings (WINDOWED), a pass takes only the rows word[0] <= column < word[1] of X.

@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> columns: array<u32>;
@group(0) @binding(4) var<storage, read> values: array<Real>;
@group(0) @binding(5) var<storage, read> block: array<Pack>;
@group(0) @binding(6) var<storage, read_write> out: array<Pack>;
@group(0) @binding(7) var<storage, read_write> partials: array<Real>;

const TILES: u32 = (WIDTH + TILE - 1u) / TILE;

// Whether the tile that begins at pack `first` has a pack c.
fn has(first: u32, c: u32) -> bool {
    return c < TILE && (WIDTH % TILE == 0u || first + c < WIDTH);
}

// Returns this pack's part of <X, out>.
fn store(at: u32, sum: Pack, is_long: bool) -> Real {
    var result = params.real[1] * sum;
    if is_long {
        result += out[at - pack_base(6u)];
    } else if KEEP == 1u {
        result += params.real[0] * out[at - pack_base(6u)];
    }
    out[at - pack_base(6u)] = result;
    if DOT == 1u {
        return pack_dot(result, block[at - pack_base(5u)]);
    }
    return ZERO;
}

fn run(group: u32, lane: u32) {
    var form = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let row = i / TILES;
        let first = (i % TILES) * TILE;
        let begin = starts[row - base(2u)];
        let count = starts[row + 1u - base(2u)] - begin;
        var sum_0 = Pack(ZERO);
        var sum_1 = Pack(ZERO);
        var sum_2 = Pack(ZERO);
        var sum_3 = Pack(ZERO);
        for (var entry = begin; entry < begin + min(count, SEGMENT); entry++) {
            let column = columns[entry - base(3u)];
            if WINDOWED == 0u || (column >= params.word[0] && column < params.word[1]) {
                let value = values[entry - base(4u)];
                let at = column * WIDTH + first - pack_base(5u);
                sum_0 += value * block[at];
                if has(first, 1u) {
                    sum_1 += value * block[at + 1u];
                }
                if has(first, 2u) {
                    sum_2 += value * block[at + 2u];
                }
                if has(first, 3u) {
                    sum_3 += value * block[at + 3u];
                }
            }
        }
        let at = row * WIDTH + first;
        form += store(at, sum_0, count > SEGMENT);
        if has(first, 1u) {
            form += store(at + 1u, sum_1, count > SEGMENT);
        }
        if has(first, 2u) {
            form += store(at + 2u, sum_2, count > SEGMENT);
        }
        if has(first, 3u) {
            form += store(at + 3u, sum_3, count > SEGMENT);
        }
    }
    if DOT == 1u {
        let total = workgroup_sum(lane, form);
        if lane == 0u {
            partials[params.partial + group] = total;
        }
    }
}
