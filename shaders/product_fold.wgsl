// The tails of the long rows of S X, further steps: each segment adds up some rows of partial sums.
//
// Items and lanes are as in `product_tail`. If a segment has all that is left of its row, then
// out = real[0] * out + real[1] * sum there. Otherwise the sum is a row of the next step.

// A segment is (first partial row, end partial row, its row of `out`, 0 or else one more than its row of `next`).
@group(0) @binding(2) var<storage, read> segments: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> partials: array<Pack>;
@group(0) @binding(4) var<storage, read_write> next: array<Pack>;
@group(0) @binding(5) var<storage, read> out_starts: array<u32>;
@group(0) @binding(6) var<storage, read_write> out: array<Pack>;

fn run(group: u32, lane: u32) {
    for (var i = first_item(group, lane); i < params.end; i += params.word[2]) {
        let segment = segments[i / WIDTH - base(2u)];
        let c = i % WIDTH;
        var sum = Pack(ZERO);
        for (var row = segment.x; row < segment.y; row++) {
            sum += partials[row * WIDTH + c - pack_base(3u)];
        }
        var span = vec2(segment.z, segment.z + 1u) * WIDTH;
        if RAGGED == 1u {
            span = vec2(out_starts[segment.z - base(5u)], out_starts[segment.z + 1u - base(5u)]);
        }
        if segment.w > 0u {
            next[(segment.w - 1u) * WIDTH + c - pack_base(4u)] = sum;
        } else if span.x + c < span.y {
            let at = span.x + c - pack_base(6u);
            var result = params.real[1] * sum;
            if params.real[0] != ZERO {
                result += params.real[0] * out[at];
            }
            out[at] = result;
        }
    }
}
