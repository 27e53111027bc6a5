//! What worked with a release still works: its examples, its interface and its files.
//!
//! `frozen/` is commit 5706717, the first release, and `c6a3a1a/` is what the second added. Nothing in them may
//! change. When a test here fails, mend the library.

#[rustfmt::skip]
#[allow(dead_code, deprecated, clippy::all)]
mod c6a3a1a;
#[rustfmt::skip]
#[allow(dead_code, deprecated, clippy::all)]
mod frozen;
mod stored;

use std::path::{Path, PathBuf};

use flate2::Crc;

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name)
}

/// Adds a file's name and bytes, or those of every file in a folder.
fn add(checksum: &mut Crc, path: &Path) {
    checksum.update(path.file_name().unwrap().as_encoded_bytes());
    if path.is_file() {
        return checksum.update(&std::fs::read(path).unwrap());
    }
    let mut children: Vec<PathBuf> = path.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    children.sort();
    children.iter().for_each(|child| add(checksum, child));
}

#[test]
fn the_frozen_copies_are_unedited() {
    for (name, expected) in [
        ("frozen/examples", 0xe392_33f9),
        ("frozen/files", 0xf1ec_bd03),
        ("frozen/interface.rs", 0xe6b6_c937),
        ("frozen/mod.rs", 0x524e_bf07),
        ("c6a3a1a/built.rs", 0x6572_06f1),
        ("c6a3a1a/command.rs", 0x48e3_0782),
        ("c6a3a1a/files", 0x2c08_b4be),
        ("c6a3a1a/interface.rs", 0x85e6_344e),
        ("c6a3a1a/mod.rs", 0x17b0_cf16),
        ("c6a3a1a/programs.rs", 0x52c9_5558),
    ] {
        let mut checksum = Crc::new();
        add(&mut checksum, &released(name));
        assert_eq!(checksum.sum(), expected, "{name} was changed: restore it, and mend the library instead");
    }
}
