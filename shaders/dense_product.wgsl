// out = real[0] * out + real[1] * S X, for an S that has all word[0] entries of each row. X is bound whole.
//
// An item is one of the WIDTH packs of a row of out. Its TEAM of lanes read neighbouring entries of S.

@group(0) @binding(2) var<storage, read> values: array<Real>;
@group(0) @binding(3) var<storage, read> block: array<Pack>;
@group(0) @binding(4) var<storage, read_write> out: array<Pack>;

var<workgroup> shares: array<Pack, LANES>;

fn run(group: u32, lane: u32) {
    let i = team_item(group, lane, 0u);
    let depth = select(0u, params.word[0], i < params.end);
    let first = i / WIDTH * depth - base(2u);
    var sum = Pack(ZERO);
    for (var column = lane % TEAM; column < depth; column += TEAM) {
        sum += values[first + column] * block[column * WIDTH + i % WIDTH];
    }
    if TEAM > 1u {
        shares[lane] = sum;
        workgroupBarrier();
    }
    if depth > 0u && lane % TEAM == 0u {
        for (var other = 1u; other < TEAM; other++) {
            sum += shares[lane + other];
        }
        var result = params.real[1] * sum;
        if KEEP == 1u {
            result += params.real[0] * out[i - pack_base(4u)];
        }
        out[i - pack_base(4u)] = result;
    }
}
