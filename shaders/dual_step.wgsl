// The multipliers of an augmented Lagrangian, projected onto their set, and the partial sums of its value.
// `Backend::dual_step` has the equations.

@group(0) @binding(2) var<storage, read> forms: array<Real>;
@group(0) @binding(3) var<storage, read> constants: array<Real>;
@group(0) @binding(4) var<storage, read> penalties: array<Real>;
@group(0) @binding(5) var<storage, read> lower: array<Real>;
@group(0) @binding(6) var<storage, read> upper: array<Real>;
@group(0) @binding(7) var<storage, read_write> weights: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn run(group: u32, lane: u32) {
    var sum = ZERO;
    for (var i = first_item(group, lane); i < item_limit(group); i += LANES) {
        let multiplier = weights[i];
        let weight = min(max(multiplier + penalties[i] * (Real(0.5) * forms[i] + constants[i]), lower[i]), upper[i]);
        let change = weight - multiplier;
        weights[i] = weight;
        sum += weight * constants[i] - Real(0.5) * change * (change / select(ONE, penalties[i], penalties[i] > ZERO));
    }
    let total = workgroup_sum(lane, sum);
    if lane == 0u {
        partials[params.partial + group] = total;
    }
}
