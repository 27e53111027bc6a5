//! What all formats share: encodings, gzip, telling formats apart, limits and safe writing.

use std::fs;
use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use super::npz::sample_qmp;
use super::*;

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn plain() -> String {
    fs::read_to_string(fixture("plain.dat-s")).unwrap()
}

/// The same text, as it is saved on other systems.
pub fn variants(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let (front, back) = text.as_bytes().split_at(9);
    vec![
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"# M\xfcller\n", text.as_bytes(), b"\x1a"].concat(),
        text.replace('\n', "\r\n\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        [gzip(front), gzip(back)].concat(),
    ]
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    for (name, text) in [("P.DAT-S", plain()), ("P.G2O", "EDGE_SE2 0 1 1 2 3 1 0 0 1 0 1\nFIX 1\n".to_owned())] {
        for variant in variants(&text) {
            assert_eq!(
                written(name, read(name, variant).unwrap().problem),
                written(name, read(name, &text).unwrap().problem)
            );
        }
    }
}

#[test]
fn content_outranks_the_name() {
    assert_eq!(qmp(read("p.dat-s", written("p.npz", sample_qmp())).unwrap()), sample_qmp());
    let (expected, decorated) = (sdp(read("p.dat-s", plain()).unwrap()), fs::read(fixture("decorated.dat-s")).unwrap());
    for name in ["piped", "p.sdpa", "p.dat-s.txt", "p.dat", "p.g2o"] {
        assert_eq!(sdp(read(name, &decorated).unwrap()), expected);
    }
    for name in ["piped", "p.sdpa", "p.dat-s.txt"] {
        assert_refused(read(name, "1\n1\n2\ninf\n"), "line 4: in the right-hand side b");
    }
}

#[test]
fn a_format_that_is_not_read_gets_the_list_of_those_that_are() {
    for (name, text, kind) in [
        ("p.pyfg", "VERTEX_SE2 0.0 A0 0 0 0\n", "PyFactorGraph"),
        ("p.dat", "1\n1\n2\n1\n{{1, 0}, {0, 1}}\n{{0, 1}, {1, 0}}\n", "SDPA's dense format"),
        ("p.dat-s", "* MPS\nNAME\nROWS\n", "starts with `NAME` on line 2"),
        ("piped", "0.5,1.5\n2.5,3.5\n", "starts with `0.5`"),
        ("p.txt", "1\n2\n3.5\n", "name it .dat-s"),
    ] {
        for expected in ["not a format that certsdp reads", kind, "The formats are"] {
            assert_refused(read(name, text), expected);
        }
    }
}

#[test]
fn a_wrong_file_is_told_for_what_it_is() {
    let cut = gzip(plain().as_bytes());
    let cases: [(&str, &[u8], &str); 7] = [
        ("p.npz", b"", "empty"),
        ("p.dat-s", b"* a title\n\n", "only comments"),
        ("p.npz", b"\x93NUMPY\x01\x00", "a single NumPy array"),
        ("p.dat-s", b"<!DOCTYPE html>", "HTML"),
        ("p.dat-s", b"\x7fELF\x02\x01\x01\0\0\0", "binary data"),
        ("p.mps", b"NAME \x1b[2J", "text that starts with `NAME`"),
        ("p.dat-s.gz", &cut[..cut.len() - 10], "damaged or cut short"),
    ];
    for (name, bytes, cause) in cases {
        assert_refused(read(name, bytes), cause);
    }
    with_path("absent.npz", |path| {
        assert_refused(io::read_problem(path), "cannot be read");
        assert_refused(io::read_problem(path.parent().unwrap()), "cannot be read");
    });
}

#[test]
fn a_gzip_bomb_is_refused() {
    assert_refused(read("p.dat-s.gz", gzip(&vec![b' '; 1 << 20]).repeat(4096)), "unpacks to over 200 times its size");
}

/// The limit applies to a whole process, so the test runs itself again under it.
#[cfg(target_os = "linux")]
#[test]
fn a_header_beyond_the_memory_limit_is_refused() {
    if std::env::var_os("CERTSDP_TEST_CAPPED").is_some() {
        return assert_refused(read("p.dat-s", "1\n1\n100000000\n1\n1 1 1 1 1\n"), "needs 3.2 GB of memory");
    }
    let script = r#"ulimit -v 1000000 && exec "$0" a_header_beyond_the_memory_limit"#;
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script]).arg(std::env::current_exe().unwrap());
    let output = shell.env("CERTSDP_TEST_CAPPED", "1").env("RAYON_NUM_THREADS", "1").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

#[test]
fn an_output_is_checked_without_leaving_a_trace() {
    let problem = Problem::from(sample_qmp());
    with_path("out.npz", |path| {
        let folder = path.parent().unwrap();
        io::check_output(path, Some(&problem)).unwrap();
        assert_refused(io::check_output(folder, None), "directory");
        assert_refused(io::check_output(folder.join("new/"), None), "directory");
        assert_refused(io::check_output(folder.join("no/out.npz"), None), "does not exist");
        assert_refused(io::check_output(folder.join("out.g2o"), Some(&problem)), "written as .npz");
        assert_refused(io::write_problem(folder.join("out.g2o"), &problem, None), "a QMP is written as");
        assert!(matches!(io::write_atomically(folder.join("no/trace.csv"), b""), Err(Error::System { .. })));
        assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
    });
}

#[cfg(unix)]
#[test]
fn writing_replaces_the_file_behind_a_link_and_keeps_its_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    with_path("link", |link| {
        let (target, ordinary) = (link.with_file_name("target"), link.with_file_name("ordinary"));
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        symlink("target", link).unwrap();
        fs::write(&ordinary, "").unwrap();
        io::write_atomically(link, b"old").unwrap();
        assert_eq!(mode(&target), mode(&ordinary));
        fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
        let reader = fs::File::open(&target).unwrap();
        io::write_atomically(link, b"new").unwrap();
        assert_eq!(std::io::read_to_string(reader).unwrap(), "old");
        assert_eq!((fs::read(&target).unwrap(), mode(&target), link.is_symlink()), (b"new".to_vec(), 0o640, true));
    });
}

#[cfg(unix)]
#[test]
fn a_pipe_is_written_to_and_read_from() {
    with_path("pipe.npz", |path| {
        assert!(std::process::Command::new("mkfifo").arg(path).status().unwrap().success());
        io::check_output(path, None).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| io::write_problem(path, &sample_qmp().into(), None).unwrap());
            assert_eq!(qmp(io::read_problem(path).unwrap()), sample_qmp());
        });
        assert!(!path.is_file());
    });
}
