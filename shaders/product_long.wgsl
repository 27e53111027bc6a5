// The long rows of S X, first step: a workgroup sums one segment of a row for one column of X.
//
// An item is a (segment, column) pair. A pass takes only the rows word[0] <= column < word[1] of X.

@group(0) @binding(2) var<storage, read> segments: array<vec2<u32>>;
@group(0) @binding(3) var<storage, read> columns: array<u32>;
@group(0) @binding(4) var<storage, read> values: array<Real>;
@group(0) @binding(5) var<storage, read> block: array<Real>;
@group(0) @binding(6) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    let item = params.begin + group;
    let entries = segments[item / WIDTH - base(2u)];
    var sum = ZERO;
    for (var entry = entries.x + lane; entry < entries.y; entry += LANES) {
        let column = columns[entry - base(3u)];
        if WINDOWED == 0u || (column >= params.word[0] && column < params.word[1]) {
            sum += values[entry - base(4u)] * block[column * WIDTH + item % WIDTH - base(5u)];
        }
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        partials[item - base(6u)] = total;
    }
}
