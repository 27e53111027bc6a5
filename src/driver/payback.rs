//! Whether a GPU repays its start-up. The rates are assumed from the kind of device, since to measure one takes a second.

use super::DEFAULTS;

/// What a solve is expected to put on its back end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// The multiplications in a product with one column.
    pub product: usize,
    pub products: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Card {
    /// It is not known to have memory of its own.
    pub is_integrated: bool,
    pub is_open: bool,
}

impl Card {
    /// What may be found, before any driver is loaded.
    pub const AT_BEST: Self = Self { is_integrated: false, is_open: false };

    pub fn of(info: &wgpu::AdapterInfo, is_open: bool) -> Self {
        use wgpu::DeviceType::{DiscreteGpu, VirtualGpu};
        Self { is_integrated: !matches!(info.device_type, DiscreteGpu | VirtualGpu), is_open }
    }
}

impl Load {
    /// The least width of the factor at which this card ends sooner than these threads, if it ever does.
    pub fn least_width(&self, card: Card, threads: usize) -> Option<usize> {
        let of_host = DEFAULTS.thread_rate * threads.min(DEFAULTS.threads_to_saturate) as f64;
        let saved =
            of_host.recip() - if card.is_integrated { DEFAULTS.card_rates.1 } else { DEFAULTS.card_rates.0 }.recip();
        let cost = DEFAULTS.product_latency + if card.is_open { 0.0 } else { DEFAULTS.start_up / self.products };
        (saved > 0.0).then(|| (cost / saved / self.product as f64).ceil() as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_threads_less_work_or_a_weaker_card_need_a_wider_factor() {
        let (load, integrated) =
            (Load { product: 100_000, products: 300.0 }, Card { is_integrated: true, is_open: false });
        let least = load.least_width(Card::AT_BEST, 2).unwrap();
        assert!(load.least_width(Card::AT_BEST, 16).unwrap() > 3 * least);
        assert!(Load { products: 100.0, ..load }.least_width(Card::AT_BEST, 2).unwrap() > 2 * least);
        assert!(load.least_width(Card { is_open: true, ..Card::AT_BEST }, 2).unwrap() < least / 2);
        assert!(load.least_width(integrated, 2).unwrap() > least);
        assert_eq!(load.least_width(integrated, 16), None);
    }
}
