// out[e] = <x_i, y_j> + <x_j, y_i> for each pair e = (i, j) of rows, which have their own widths.
//
// A pass takes the pairs with word[0] <= i < word[1] and word[2] <= j < word[3].

@group(0) @binding(2) var<storage, read> pairs: array<vec2<u32>>;
@group(0) @binding(3) var<storage, read> x_first: array<Real>;
@group(0) @binding(4) var<storage, read> y_first: array<Real>;
@group(0) @binding(5) var<storage, read> x_second: array<Real>;
@group(0) @binding(6) var<storage, read> y_second: array<Real>;
@group(0) @binding(7) var<storage, read_write> out: array<Real>;
@group(0) @binding(8) var<storage, read> starts: array<u32>;

fn run(group: u32, lane: u32) {
    let item = first_item(group, lane);
    if item >= params.end {
        return;
    }
    let pair = pairs[item - base(2u)];
    if any(pair < params.word.xz) || any(pair >= params.word.yw) {
        return;
    }
    let first = starts[pair.x] - base(3u);
    let second = starts[pair.y] - base(5u);
    let width = min(starts[pair.x + 1u] - starts[pair.x], starts[pair.y + 1u] - starts[pair.y]);
    var sum = ZERO;
    for (var c = 0u; c < width; c++) {
        sum += x_first[first + c] * y_second[second + c] + x_second[second + c] * y_first[first + c];
    }
    out[item - base(7u)] = sum;
}
