//! What suits a kind of device: how work is laid out, and whether f64 is worth its cost.

/// How work is laid over lanes, bindings and submissions. Any tuning gives the same result up to rounding.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The most elements in one binding. The device's own limit lowers it.
    pub window: usize,
    /// The most packs of columns of a product that one lane sums, up to 4.
    pub tile: usize,
    /// The most lanes that share a pair of rows.
    pub team: usize,
    /// Rows or pairs for each lane of a gathering kernel.
    pub rows_per_lane: usize,
    /// Elements for each lane of a streaming kernel, a multiple of 4.
    pub elements_per_lane: usize,
    /// The most partial sums that one lane adds in series. More take another level of the tree.
    pub sums_per_lane: usize,
    /// The numbers that the device gets through in about a third of a second.
    pub reals_per_read: usize,
    /// The most bytes that one submission reads and writes, if no cache serves any of them.
    pub submission_bytes: usize,
}

impl Tuning {
    /// Many light lanes. Neighbours share a row's indices and read neighbouring columns.
    pub const HARDWARE: Self = Self {
        // Shaders count in 32 bits.
        window: 1 << 31,
        tile: 1,
        // Eight packs of four f32 are a cache line.
        team: 8,
        rows_per_lane: 1,
        elements_per_lane: 16,
        // This many loads in series take about as long as another dispatch.
        sums_per_lane: 16,
        reals_per_read: 1 << 30,
        // At 20 GB/s, an integrated GPU's bandwidth, this takes 27 ms. Windows resets a GPU after 2 s.
        submission_bytes: 1 << 29,
    };

    /// Few heavy lanes, since a software adapter pays for every load, barrier and dispatch.
    pub const SOFTWARE: Self = Self {
        tile: 4,
        team: 1,
        rows_per_lane: 4,
        elements_per_lane: 128,
        sums_per_lane: 256,
        reals_per_read: 1 << 27,
        ..Self::HARDWARE
    };
}

/// The cards that run f64 at a quarter of their f32 rate or better, by words of their names. On
/// the others it is a sixteenth or worse, and no interface tells which is which.
const FAST_IN_F64: &str = "P100, GP100, V100, V100S, GV100, TITAN V, A30, A100, A800, H100, H200, H800, GH200, B200, \
    GB200, INSTINCT, RADEON VII, RADEON PRO VII, GPU MAX";

/// Whether hardware of this name is known to be fast in f64.
pub fn is_fast_in_f64(name: &str) -> bool {
    let name = name.to_uppercase().replace("(TM)", "").replace(|letter: char| !letter.is_alphanumeric(), " ");
    let words = format!(" {} ", name.split_whitespace().collect::<Vec<_>>().join(" "));
    FAST_IN_F64.split(", ").any(|known| words.contains(&format!(" {known} ")))
}

/// Mixed precision needs about the same products as f64, at half the bytes. A software adapter has the CPU's fast f64.
pub fn prefers_mixed(info: &wgpu::AdapterInfo) -> bool {
    !(super::adapter::is_software(info) || is_fast_in_f64(&info.name))
}
