// out = real[0] * out + real[1] * S X, and with DOT the partial sums of <X, out>.
//
// A row has WIDTH packs, and an item is TILE of them, so neighbouring lanes read one run of X.
// Rows longer than LONG_ROW are left to `product_long`. When X spans several bindings (WINDOWED),
// a pass takes only the rows word[0] <= column < word[1] of X.

@group(0) @binding(2) var<storage, read> starts: array<u32>;
@group(0) @binding(3) var<storage, read> columns: array<u32>;
@group(0) @binding(4) var<storage, read> values: array<Real>;
@group(0) @binding(5) var<storage, read> block: array<Pack>;
@group(0) @binding(6) var<storage, read_write> out: array<Pack>;
@group(0) @binding(7) var<storage, read_write> partials: array<Real>;

const TILES: u32 = (WIDTH + TILE - 1u) / TILE;

struct Tile {
    at: array<Pack, TILE>,
}

fn run(group: u32, lane: u32) {
    var sum = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let row = i / TILES;
        let first = (i % TILES) * TILE;
        let begin = starts[row - base(2u)];
        var end = starts[row + 1u - base(2u)];
        if end - begin > LONG_ROW {
            end = begin;
        }
        var tile = Tile();
        for (var entry = begin; entry < end; entry++) {
            let column = columns[entry - base(3u)];
            if WINDOWED == 0u || (column >= params.word[0] && column < params.word[1]) {
                let value = values[entry - base(4u)];
                let at = column * WIDTH + first - pack_base(5u);
                for (var c = 0u; c < TILE; c++) {
                    if WIDTH % TILE == 0u || first + c < WIDTH {
                        tile.at[c] += value * block[at + c];
                    }
                }
            }
        }
        let at = row * WIDTH + first;
        for (var c = 0u; c < TILE; c++) {
            if WIDTH % TILE == 0u || first + c < WIDTH {
                var result = params.real[1] * tile.at[c];
                if KEEP == 1u {
                    result += params.real[0] * out[at + c - pack_base(6u)];
                }
                out[at + c - pack_base(6u)] = result;
                if DOT == 1u {
                    sum += pack_dot(result, block[at + c - pack_base(5u)]);
                }
            }
        }
    }
    if DOT == 1u {
        let total = workgroup_sum(lane, sum);
        if lane == 0u {
            partials[params.partial + group] = total;
        }
    }
}
