// The long rows of S X, second step: out += real[1] * (the sum of a row's segments).
//
// An item is a (long row, column) pair, and has a TEAM of lanes.
// A long row is (its number, first segment, end segment, 0).

@group(0) @binding(2) var<storage, read> long_rows: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> partials: array<Real>;
@group(0) @binding(4) var<storage, read_write> out: array<Real>;

fn run(group: u32, lane: u32) {
    for (var turn = 0u; turn < ITEMS; turn++) {
        let i = team_item(group, lane, turn);
        var row = vec4(0u);
        if i < params.end {
            row = long_rows[i / WIDTH - base(2u)];
        }
        var sum = ZERO;
        for (var segment = row.y + lane % TEAM; segment < row.z; segment += TEAM) {
            sum += partials[segment * WIDTH + i % WIDTH - base(3u)];
        }
        let total = team_sum(lane, sum);
        if i < params.end && lane % TEAM == 0u {
            out[row.x * WIDTH + i % WIDTH - base(4u)] += params.real[1] * total;
        }
    }
}
