//! The paper's six tables, quoted: ten instances each, in Julia, on an AMD Opteron 4184.

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Distance,
    Phase,
}

pub struct Table {
    pub family: Family,
    pub n: usize,
    pub time_limit: f64,
    /// The mean and standard deviation of the seconds, of ‖X − X*‖², and of the growth of virtual memory in MB.
    pub rows: &'static [(&'static str, [f64; 6])],
}

impl Family {
    pub fn name(self) -> &'static str {
        match self {
            Self::Distance => "distance-qmp",
            Self::Phase => "phase-retrieval",
        }
    }
}

impl Table {
    pub fn name(&self) -> String {
        format!("{}-{}", self.family.name(), self.n)
    }
}

pub static TABLES: [Table; 6] = [
    Table {
        family: Family::Distance,
        n: 1000,
        time_limit: 3e3,
        rows: &[
            ("CertSDP", [1.3e3, 7.6e2, 1.9e-22, 4.2e-23, 0.0, 0.0]),
            ("CSSDP", [3.0e3, 5.8e-1, 7.3e-2, 3.4e-2, 0.0, 0.0]),
            ("SketchyCGAL", [3.0e3, 8.5, 1.1, 6.6e-1, 1.0e1, 1.0e1]),
            ("ProxSDP", [2.1e2, 1.1e1, 1.2e-19, 3.2e-19, 4.8e1, 1.9e1]),
            ("SCS", [3.1e3, 2.5e1, 5.1e-5, 9.5e-5, 5.3e2, 4.3e1]),
            ("BM", [4.2e1, 2.5, 1.1e-14, 6.8e-15, 2.3e1, 1.2e1]),
        ],
    },
    Table {
        family: Family::Distance,
        n: 10_000,
        time_limit: 1e4,
        rows: &[
            ("CertSDP", [4.5e3, 7.0e2, 1.9e-22, 5.2e-23, 8.5, 1.2e1]),
            ("CSSDP", [1.0e4, 6.6e-1, 2.7, 9.4e-1, 6.2, 1.5e1]),
            ("SketchyCGAL", [9.7e3, 1.8e2, 4.0, 1.4, 2.7e1, 2.2e1]),
            ("ProxSDP", [1.2e4, 1.1e2, 2.9, 9.9e-1, 1.9e4, 1.2e2]),
            ("BM", [4.9e2, 2.8e1, 1.1e-14, 1.0e-14, 5.2e1, 6.9e1]),
        ],
    },
    Table {
        family: Family::Distance,
        n: 100_000,
        time_limit: 5e4,
        rows: &[
            ("CertSDP", [5.0e4, 6.2e2, 2.5e-2, 6.5e-2, 2.3e2, 2.0e2]),
            ("CSSDP", [5.0e4, 4.7, 2.8, 5.1e-1, 2.0e2, 2.5e2]),
            ("SketchyCGAL", [4.7e4, 3.3e3, 4.0, 2.1, 3.7e2, 2.0e2]),
            ("BM", [6.5e3, 3.0e2, 7.1e-15, 3.5e-15, 1.2e3, 3.4e2]),
        ],
    },
    Table {
        family: Family::Phase,
        n: 30,
        time_limit: 50.0,
        rows: &[
            ("CertSDP", [3.8e1, 1.4e1, 3.0e-20, 4.5e-20, 0.0, 0.0]),
            ("CSSDP", [5.0e1, 2.9e-2, 7.3e-9, 6.2e-9, 0.0, 0.0]),
            ("SketchyCGAL", [5.0e1, 7.8e-2, 1.2e-8, 9.2e-9, 0.0, 0.0]),
            ("ProxSDP", [2.5, 4.3e-1, 6.2e-18, 1.2e-17, 6.2e-1, 1.6]),
            ("SCS", [5.1e1, 5.2e-2, 9.4e-4, 3.0e-3, 0.0, 0.0]),
            ("BM", [4.3e-1, 1.2e-2, 1.1e-17, 1.5e-17, 9.4e-2, 2.5e-1]),
        ],
    },
    Table {
        family: Family::Phase,
        n: 100,
        time_limit: 500.0,
        rows: &[
            ("CertSDP", [2.6e2, 1.4e2, 1.2e-12, 3.9e-12, 0.0, 0.0]),
            ("CSSDP", [5.0e2, 1.2e-2, 1.1e-9, 1.1e-9, 0.0, 0.0]),
            ("SketchyCGAL", [5.0e2, 2.1e-2, 7.1e-8, 6.8e-8, 0.0, 0.0]),
            ("ProxSDP", [4.8e2, 7.1e1, 2.9e-14, 9.3e-14, 8.3e2, 5.7e1]),
            ("SCS", [5.1e2, 4.6e-1, 8.0e-10, 2.1e-10, 3.7e2, 4.8e1]),
            ("BM", [5.2e-1, 6.7e-2, 8.0e-17, 1.6e-16, 0.0, 0.0]),
        ],
    },
    Table {
        family: Family::Phase,
        n: 300,
        time_limit: 5e3,
        rows: &[
            ("CertSDP", [5.0e3, 7.4e1, 2.8e-10, 2.5e-10, 0.0, 0.0]),
            ("CSSDP", [5.0e3, 5.8e-2, 1.3e-9, 8.4e-10, 0.0, 0.0]),
            ("SketchyCGAL", [5.0e3, 2.5e-2, 1.6e-6, 2.1e-6, 0.0, 0.0]),
            ("ProxSDP", [5.1e3, 2.4, 3.4e-4, 2.5e-4, 6.9e3, 1.3e3]),
            ("SCS", [5.5e3, 6.9, 4.3e-11, 6.9e-11, 6.3e3, 1.2e3]),
            ("BM", [2.1, 2.5, 1.4e-14, 2.4e-14, 0.0, 0.0]),
        ],
    },
];
