// out += sum of weights[word[0] + t] * term_t, for the first TERMS terms.

@group(0) @binding(2) var<storage, read> weights: array<Real>;
@group(0) @binding(3) var<storage, read> term_0: array<Pack>;
@group(0) @binding(4) var<storage, read> term_1: array<Pack>;
@group(0) @binding(5) var<storage, read> term_2: array<Pack>;
@group(0) @binding(6) var<storage, read> term_3: array<Pack>;
@group(0) @binding(7) var<storage, read> term_4: array<Pack>;
@group(0) @binding(8) var<storage, read_write> out: array<Pack>;

fn weight(term: u32) -> Real {
    return weights[params.word[0] + min(term, TERMS - 1u) - base(2u)];
}

fn run(group: u32, lane: u32) {
    let first = vec4(weight(0u), weight(1u), weight(2u), weight(3u));
    let last = weight(4u);
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        var result = out[i] + first.x * term_0[i];
        if TERMS > 1u {
            result += first.y * term_1[i];
        }
        if TERMS > 2u {
            result += first.z * term_2[i];
        }
        if TERMS > 3u {
            result += first.w * term_3[i];
        }
        if TERMS > 4u {
            result += last * term_4[i];
        }
        out[i] = result;
    }
}
