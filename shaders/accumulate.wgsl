// out += sum of weights[word[0] + t] * term_t, for the first TERMS terms.

@group(0) @binding(2) var<storage, read> weights: array<Real>;
@group(0) @binding(3) var<storage, read> term_0: array<Pack>;
@group(0) @binding(4) var<storage, read> term_1: array<Pack>;
@group(0) @binding(5) var<storage, read> term_2: array<Pack>;
@group(0) @binding(6) var<storage, read> term_3: array<Pack>;
@group(0) @binding(7) var<storage, read> term_4: array<Pack>;
@group(0) @binding(8) var<storage, read_write> out: array<Pack>;

fn run(group: u32, lane: u32) {
    var weight = PerTerm();
    for (var t = 0u; t < TERMS; t++) {
        weight.at[t] = weights[params.word[0] + t - base(2u)];
    }
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        var result = out[i] + weight.at[0] * term_0[i];
        if TERMS > 1u {
            result += weight.at[1] * term_1[i];
        }
        if TERMS > 2u {
            result += weight.at[2] * term_2[i];
        }
        if TERMS > 3u {
            result += weight.at[3] * term_3[i];
        }
        if TERMS > 4u {
            result += weight.at[4] * term_4[i];
        }
        out[i] = result;
    }
}
