// out = real[0] * out + x on the first WIDTH columns. Their rows have word[0] and word[1] columns.

@group(0) @binding(2) var<storage, read> x: array<Real>;
@group(0) @binding(3) var<storage, read_write> out: array<Real>;

fn run(group: u32, lane: u32) {
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let at = (i / WIDTH) * params.word[0] + i % WIDTH - base(3u);
        var result = x[(i / WIDTH) * params.word[1] + i % WIDTH - base(2u)];
        if KEEP == 1u {
            result += params.real[0] * out[at];
        }
        out[at] = result;
    }
}
