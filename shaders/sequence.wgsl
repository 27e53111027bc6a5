// The last dispatch of every submission advances the sequence number from real[0] to real[1], and every
// read-back carries it. Once the driver has dropped a submission, or a part of one, it stays behind.

@group(0) @binding(1) var<storage, read_write> scalars: array<Real>;

@compute @workgroup_size(1)
fn main() {
    if scalars[SEQUENCE] == params.real[0] {
        scalars[SEQUENCE] = params.real[1];
    }
}
