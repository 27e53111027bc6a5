// The tails of the long rows of S X, first step: a row of partial sums for each segment of a tail.
//
// An item is one of the WIDTH packs of such a row, so neighbouring lanes read one run of X. A lane takes every
// word[2]-th item. A pass takes only the rows word[0] <= column < word[1] of X, which have their own widths if RAGGED.

// A segment is (first entry, end entry, its row, 0).
@group(0) @binding(2) var<storage, read> segments: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> columns: array<u32>;
@group(0) @binding(4) var<storage, read> values: array<Real>;
@group(0) @binding(5) var<storage, read> block_starts: array<u32>;
@group(0) @binding(6) var<storage, read> block: array<Pack>;
@group(0) @binding(7) var<storage, read_write> partials: array<Pack>;

fn run(group: u32, lane: u32) {
    for (var i = first_item(group, lane); i < params.end; i += params.word[2]) {
        let segment = segments[i / WIDTH - base(2u)];
        var sum = Pack(ZERO);
        for (var entry = segment.x; entry < segment.y; entry++) {
            let column = columns[entry - base(3u)];
            if column >= params.word[0] && column < params.word[1] {
                var span = vec2(column, column + 1u) * WIDTH;
                if RAGGED == 1u {
                    span = vec2(block_starts[column - base(5u)], block_starts[column + 1u - base(5u)]);
                }
                if RAGGED == 0u || span.x + i % WIDTH < span.y {
                    sum += values[entry - base(4u)] * block[span.x + i % WIDTH - pack_base(6u)];
                }
            }
        }
        partials[i - pack_base(7u)] = sum;
    }
}
