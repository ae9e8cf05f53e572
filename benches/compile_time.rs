//! What chorex costs its users' builds, against programs that do without it.
//!
//! It writes small crates under `target/tmp`, and times cargo on them in turns. Times are CPU
//! times, which a busy machine disturbs less than the clock.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const TOKIO: &str =
    r#"tokio = { version = "1", features = ["fs", "macros", "rt-multi-thread", "sync", "time"] }"#;
const EXCHANGES: usize = 500;
/// An example is expanded once, and this many times more, to tell its cost from rustc's own.
const COPIES: usize = 10;

struct Crate(PathBuf);

impl Crate {
    fn new(name: &str, dependencies: &str) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile_time").join(name);
        fs::create_dir_all(folder.join("src")).unwrap();
        let package = format!("[package]\nname = \"{name}\"\nedition = \"2024\"\n[workspace]\n");
        fs::write(
            folder.join("Cargo.toml"),
            format!("{package}[dependencies]\n{TOKIO}\n{dependencies}\n"),
        )
        .unwrap();
        fs::copy(Path::new(ROOT).join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        Self(folder)
    }

    /// Runs cargo on `source` as the crate's `main.rs`. Gives the CPU seconds that it took.
    fn cargo(&self, source: &str, arguments: &str, succeeds: bool) -> (f64, Output) {
        fs::write(self.0.join("src/main.rs"), source).unwrap();
        let output = Command::new("bash")
            .args(["-c", &format!("TIMEFORMAT='%3U %3S'; time \"$CARGO\" {arguments}")])
            .envs([
                ("CARGO", env!("CARGO")),
                ("CARGO_TARGET_DIR", "target"),
                ("CARGO_INCREMENTAL", "0"),
                ("LC_ALL", "C"),
            ])
            .env("RUSTC_BOOTSTRAP", self.0.file_name().unwrap())
            .current_dir(&self.0)
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.success(), succeeds, "{log}");
        (
            log.lines().last().unwrap().split(' ').map(|part| part.parse::<f64>().unwrap()).sum(),
            output,
        )
    }

    fn cold_build(&self, source: &str) -> f64 {
        self.cargo(source, "clean -q", true);
        self.cargo(source, "build -q", true).0
    }

    /// The seconds that rustc spends expanding macros.
    fn expansion(&self, source: &str) -> f64 {
        let log = self
            .cargo(source, "rustc -q --profile check -- -Z time-passes -A warnings", true)
            .1
            .stderr;
        let log = String::from_utf8_lossy(&log);
        let line = log.lines().find(|line| line.ends_with("macro_expand_crate")).unwrap();
        line.trim_start_matches("time:").split(';').next().unwrap().trim().parse().unwrap()
    }
}

/// The median of each measurement, taken in turns.
fn medians<const N: usize>(rounds: usize, measurements: [&dyn Fn() -> f64; N]) -> [f64; N] {
    let rounds: Vec<[f64; N]> =
        (0..rounds).map(|_| measurements.map(|measure| measure())).collect();
    std::array::from_fn(|column| {
        let mut times: Vec<f64> = rounds.iter().map(|round| round[column]).collect();
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

fn repeated(exchanges: usize, code: &str) -> String {
    (0..exchanges).map(|round| code.replace("ROUND", &round.to_string()) + "\n").collect()
}

fn with_chorex(exchanges: usize, ending: &str) -> String {
    let p = repeated(exchanges, "q.send(sum + ROUND); sum += q.recv::<u64>();");
    let q = repeated(exchanges, "sum += p.recv::<u64>(); p.send(sum % 1000 + ROUND);");
    format!(
        "chorex::network!(mod m {{
            async fn p(mut sum: u64) -> u64 {{ {p} {ending} sum }}
            async fn q(mut sum: u64) {{ {q} }}
        }});
        #[tokio::main] async fn main() {{
            println!(\"{{}}\", m::run(m::p(0), m::q(0)).await.unwrap().p);
        }}"
    )
}

fn by_hand(exchanges: usize) -> String {
    let p = repeated(
        exchanges,
        "tx.send(sum + ROUND).await.unwrap(); sum += rx.recv().await.unwrap();",
    );
    let q = repeated(
        exchanges,
        "sum += rx.recv().await.unwrap(); tx.send(sum % 1000 + ROUND).await.unwrap();",
    );
    format!(
        "use tokio::sync::mpsc::{{Receiver, Sender, channel}};
        async fn p(mut sum: u64, tx: Sender<u64>, mut rx: Receiver<u64>) -> u64 {{ {p} sum }}
        async fn q(mut sum: u64, tx: Sender<u64>, mut rx: Receiver<u64>) {{ {q} }}
        #[tokio::main] async fn main() {{
            let ((to_q, from_p), (to_p, from_q)) = (channel(64), channel(64));
            tokio::spawn(q(0, to_p, from_p));
            println!(\"{{}}\", tokio::spawn(p(0, to_q, from_q)).await.unwrap());
        }}"
    )
}

fn report(what: &str, ours: f64, theirs: f64) {
    println!("{what:<44} {ours:>7.2} s against {theirs:>7.2} s  {:.2}x", ours / theirs);
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let parts: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let wanted = |part: &str| parts.is_empty() || parts.iter().any(|name| name == part);
    let ours = Crate::new("ours", &format!("chorex = {{ path = {ROOT:?} }}"));
    let theirs = Crate::new("theirs", "syn = \"3\"\nquote = \"1\"");

    if wanted("cold") {
        let [with, without] = medians(
            3,
            [&|| ours.cold_build(&with_chorex(1, "")), &|| theirs.cold_build(&by_hand(1))],
        );
        report("cold build of hello world", with, without);
    }
    if wanted("check") {
        let check =
            |user: &Crate, source: String, succeeds| user.cargo(&source, "check -q", succeeds).0;
        let [accepted, rejected, plain] = medians(
            3,
            [
                &|| check(&ours, with_chorex(EXCHANGES, ""), true),
                &|| check(&ours, with_chorex(EXCHANGES, "q.recv::<u64>();"), false),
                &|| check(&theirs, by_hand(EXCHANGES), true),
            ],
        );
        report("cargo check of 1,000 communications", accepted, plain);
        report("the same with a deadlock at its end", rejected, plain);
    }
    if wanted("expansion") {
        let mut examples: Vec<PathBuf> = fs::read_dir(Path::new(ROOT).join("examples"))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect();
        examples.retain(|path| {
            fs::read_to_string(path).is_ok_and(|source| source.contains("#[tokio::test"))
        });
        examples.sort();
        for path in examples {
            let copies = |count| {
                repeated(count, &format!("#[path = {path:?}] mod copyROUND;")) + "fn main() {}"
            };
            let [few, many] = medians(
                3,
                [&|| ours.expansion(&copies(1)), &|| ours.expansion(&copies(1 + COPIES))],
            );
            let name = format!("expansion of {}", path.file_stem().unwrap().display());
            println!("{name:<44} {:>7.1} ms", 1000.0 * (many - few) / COPIES as f64);
        }
    }
}
