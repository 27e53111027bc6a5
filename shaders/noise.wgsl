// out = real[0] * (numbers that look uniform in (-1, 1)), from the seed word[0]. It mirrors `noise_at`.

@group(0) @binding(2) var<storage, read_write> out: array<Real>;

fn scrambled(given: u32) -> u32 {
    var bits = (given ^ (given >> 16u)) * 0x85ebca6bu;
    bits = (bits ^ (bits >> 13u)) * 0xc2b2ae35u;
    return bits ^ (bits >> 16u);
}

fn run(group: u32, lane: u32) {
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let odd = (scrambled(scrambled(i) ^ params.word[0]) >> 8u) | 1u;
        out[i - base(2u)] = params.real[0] * Real(f32(odd) / 8388608.0 - 1.0);
    }
}
