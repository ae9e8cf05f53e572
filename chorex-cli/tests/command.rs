//! Exit codes, streams, JSON and bad input. The docs' sessions cover the usual output.

use std::io::Write;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

const PAIR: &str = "p { main { q!<a>; stop } } | q { main { p?; stop } }";
const EXCHANGE: &str = "p { main { q!<a>; q?; stop } } | q { main { p!<b>; p?; stop } }";
const SERVER: &str = "p { main { q!<a>; stop } } | q { def X { p?; X } main { X } }";
const UNTOLD: &str = "main { if p.e then q.a->r; stop else stop }";

struct Done {
    code: i32,
    stdout: String,
    stderr: String,
}

fn start(arguments: &str, stdout: Stdio) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_chorex"));
    command
        .args(arguments.split(' '))
        .current_dir(env!("CARGO_TARGET_TMPDIR"))
        .env_remove("CLICOLOR_FORCE");
    command.stdin(Stdio::piped()).stdout(stdout).stderr(Stdio::piped()).spawn().unwrap()
}

fn finish(mut child: Child, input: &[u8]) -> Done {
    // A usage error does not wait for its input.
    _ = child.stdin.take().unwrap().write_all(input);
    let done = child.wait_with_output().unwrap();
    let [stdout, stderr] =
        [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Done { code: done.status.code().unwrap(), stdout, stderr }
}

fn chorex(arguments: &str, input: impl AsRef<[u8]>) -> Done {
    finish(start(arguments, Stdio::piped()), input.as_ref())
}

fn file(name: &str, text: &str) {
    std::fs::write(format!("{}/{name}", env!("CARGO_TARGET_TMPDIR")), text).unwrap();
}

#[test]
fn each_result_has_its_exit_code_in_text_and_in_json() {
    file("pair.sp", PAIR);
    for (arguments, input, result, code) in [
        ("check -", EXCHANGE, "accepted", 0),
        ("check --sync -", EXCHANGE, "rejected", 1),
        ("check -", SERVER, "rejected", 1),
        ("check --service q -", SERVER, "accepted", 0),
        ("check --max-states 2 -", EXCHANGE, "undecided", 3),
        ("extract --sync -", EXCHANGE, "rejected", 1),
        ("extract --max-states 2 -", EXCHANGE, "undecided", 3),
        ("project -", UNTOLD, "unprojectable", 1),
        ("project --amend -", UNTOLD, "projected", 0),
        ("equiv pair.sp -", "main { p.a->q }", "equivalent", 0),
        ("equiv pair.sp -", SERVER, "different", 1),
        ("equiv --service q pair.sp -", SERVER, "equivalent", 0),
        ("equiv --max-states 1 pair.sp -", PAIR, "undecided", 3),
        ("run --steps 1 -", PAIR, "finished", 0),
        ("run --steps 1 -", EXCHANGE, "paused", 0),
        ("run --sync -", EXCHANGE, "stuck", 1),
        ("run -", "main { p.(1 / *)->q }", "failed", 1),
        ("run -", "p { main { fail } }", "failed", 1),
        ("draw --aes -", EXCHANGE, "drawn", 0),
        ("draw --aes --max-nodes 1 -", EXCHANGE, "undecided", 3),
        ("draw --seg -", UNTOLD, "bad-input", 2),
    ] {
        let (text, as_json) =
            (chorex(arguments, input), chorex(&format!("{arguments} --json"), input));
        let value: Value = serde_json::from_str(&as_json.stdout).unwrap();
        assert_eq!(
            (text.code, as_json.code, value["result"].as_str()),
            (code, code, Some(result)),
            "{arguments}"
        );
        assert_eq!(text.stderr.is_empty(), value["reports"] == json!([]), "{arguments}");
        assert!(as_json.stderr.is_empty() && !text.stderr.contains('\x1b'), "{arguments}");
    }
}

#[test]
fn every_file_is_checked_and_the_worst_decides() {
    file("good.sp", PAIR);
    file("stuck.sp", SERVER);
    assert_eq!(chorex("check stuck.sp good.sp", "").code, 1);
    let done = chorex("check missing.sp stuck.sp good.sp", "");
    assert_eq!((done.code, done.stdout.as_str()), (2, "stuck.sp: rejected\ngood.sp: accepted\n"));
}

#[test]
fn json_tells_the_same_story() {
    let input = "p { main {\n if e then q!<a>; stop else stop } } |\nq { main { p?; stop } }";
    let value: Value = serde_json::from_str(&chorex("check --json -", input).stdout).unwrap();
    let (report, text) = (&value["reports"][0], chorex("check -", input).stderr);
    assert_eq!(report["place"], json!({ "file": "<stdin>", "line": 3, "column": 12 }));
    assert_eq!(report["processes"], json!(["q"]));
    for field in ["waits", "branches", "help"] {
        assert!(
            text.contains(report[field][0].as_str().unwrap().lines().next().unwrap()),
            "{field}"
        );
    }
}

#[test]
fn bad_input_names_its_cause() {
    file("network.cc", PAIR);
    for (arguments, input, cause) in [
        ("check -", &b""[..], "<stdin>:1:1"),
        ("check -", b"p {\r\n\tmain { q! } }", "<stdin>:2:12"),
        ("check -", b"p { main { gr\xF6\xDFe } }", "byte 0xF6 is not UTF-8"),
        ("check -", UNTOLD.as_bytes(), "`chorex project` makes a network of it"),
        ("project -", PAIR.as_bytes(), "`chorex extract` makes a choreography of it"),
        ("project -", b"main { stop }", "mentions no process"),
        ("project network.cc", b"", "starts like a network"),
        ("check .", b"", "cannot read ."),
        ("equiv - -", PAIR.as_bytes(), "standard input can be read only once"),
        ("check --service z -", PAIR.as_bytes(), "there is no process `z`"),
        ("check --max-size 3 -", PAIR.as_bytes(), "`--max-size N` moves the limit"),
        ("check --max-size 1 -", &vec![b' '; 2 << 20], "`--max-size N` moves the limit"),
        ("check --max-states 0 -", b"", "--max-states"),
        ("run --set z=1 -", PAIR.as_bytes(), "no process or constant `z`"),
        ("run --set p -", b"", "NAME=VALUE"),
        ("run --set p=1.5 -", b"", "1.5 is not an integer"),
        ("draw --seg --aes -", b"", "cannot be used with"),
    ] {
        let done = chorex(arguments, input);
        assert_eq!((done.code, done.stdout.as_str()), (2, ""), "{arguments}");
        assert!(done.stderr.contains(cause), "{arguments}: {}", done.stderr);
    }
}

#[test]
fn an_excerpt_of_a_long_line_is_cropped_and_keeps_its_column() {
    let stderr =
        chorex("check -", format!("p {{ main {{ {} # }} }}", "q!<é>; ".repeat(1000))).stderr;
    assert!(
        stderr.contains("<stdin>:1:7013") && stderr.contains("q!<é>;  # } }") && stderr.len() < 400,
        "{stderr}"
    );
}

#[test]
fn a_name_cannot_steer_the_terminal() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_chorex"));
    command.args(["check", "-"]).env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR");
    let child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let stderr = finish(child, b"`\x1b[2J` { main { q?; stop } } | q { main { stop } }").stderr;
    assert!(stderr.contains('\x1b') && !stderr.contains("\x1b[2J"), "{stderr:?}");
}

#[test]
fn a_repair_never_moves_a_send_before_the_value_that_it_needs() {
    let help = |expr| {
        let text =
            format!("p {{ main {{ q?; q!<{expr}>; stop }} }} | q {{ main {{ p?; p!<*>; stop }} }}");
        let value: Value = serde_json::from_str(&chorex("check --json -", text).stdout).unwrap();
        value["reports"][0]["help"].to_string()
    };
    assert!(help("1").contains("`q!<1>`"), "{}", help("1"));
    assert!(!help("* + 1").contains("move"), "{}", help("* + 1"));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut child = start("extract -", Stdio::piped());
    drop(child.stdout.take());
    let done = finish(child, PAIR.as_bytes());
    assert_eq!((done.code, done.stderr.as_str()), (0, ""));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let done = finish(start("extract -", full.into()), PAIR.as_bytes());
    assert!(done.code == 2 && done.stderr.contains("cannot write the result"), "{}", done.stderr);
}

#[test]
fn every_command_shows_examples() {
    for command in ["check", "extract", "project", "equiv", "run", "draw"] {
        let help = chorex(&format!("{command} --help"), "").stdout;
        assert!(help.contains(&format!("Examples:\n  chorex {command} ")), "{help}");
    }
}

#[test]
fn the_highest_limits_overflow_nothing() {
    file("any.sp", PAIR);
    let limits = ["states", "in-flight", "size"]
        .map(|limit| format!("--max-{limit} {}", usize::MAX))
        .join(" ");
    for command in ["check", "extract", "equiv any.sp", "draw --seg", "draw --aes"] {
        for input in [PAIR, EXCHANGE, SERVER] {
            let done = chorex(&format!("{command} - {limits}"), input);
            assert!(done.code <= 1, "{command}: {}", done.stderr);
        }
    }
}

#[test]
fn what_cannot_take_races_refuses_them_by_name() {
    let network = "p { main { race { timeout; stop | event; stop } } }";
    let choreography = "main { either { p: timeout } or { p: event } }";
    file("racing.sp", network);
    for (arguments, input) in [
        ("project -", choreography),
        ("run -", choreography),
        ("equiv racing.sp -", choreography),
        ("draw --aes -", network),
    ] {
        let done = chorex(arguments, input);
        assert_eq!(done.code, 2, "{arguments}");
        assert!(done.stderr.contains("has races"), "{}", done.stderr);
    }
    assert!(chorex("draw --seg -", network).stdout.contains("p: timeout"));
    assert!(chorex("draw -", choreography).stdout.contains("alt either"));
}

#[test]
fn may_fail_is_taken_where_it_has_a_meaning_and_refused_elsewhere() {
    file("failing.sp", PAIR);
    for (command, code, shown) in [
        ("check", 1, "rejected"),
        ("extract", 1, "fail p;"),
        ("draw", 0, "Note over p0: fails"),
        ("draw --seg", 0, "fail p"),
    ] {
        let done = chorex(&format!("{command} - --may-fail p"), PAIR);
        assert!(done.code == code && done.stdout.contains(shown), "{command}: {}", done.stdout);
    }
    let elsewhere = "only `check`, `extract` and `draw`";
    for (command, input, error) in [
        ("check --may-fail nobody", PAIR, "--may-fail: there is no process `nobody`"),
        ("draw --aes --may-fail p", PAIR, "does not support `--may-fail`"),
        ("draw --may-fail p", UNTOLD, "`--may-fail` needs a network"),
        ("run --may-fail p", PAIR, elsewhere),
        ("project --may-fail p", UNTOLD, elsewhere),
        ("equiv --may-fail p failing.sp", PAIR, elsewhere),
    ] {
        let done = chorex(&format!("{command} -"), input);
        assert!(done.code == 2 && done.stderr.contains(error), "{command}: {}", done.stderr);
    }
}
