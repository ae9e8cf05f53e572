//! Seeded systems: near-correct protocols, or short programs that tidy up after themselves. Either
//! may then get a few small edits.
//!
//! The single processes are `h` and `s`. The holders `a` and `b` are of the family `f`, and `c` is
//! of `g`.

use crate::property::Draws;
use crate::system::outline;

struct Writer<'a> {
    draws: &'a mut Draws,
    /// Whether the members of `f` may fail.
    is_fallible: bool,
    is_open: bool,
    /// What `h` does when a member that it listens to has ended, if it looks out for that.
    on_end: Option<&'static str>,
}

/// What `h` does, and what a member of `f` does meanwhile.
type Sides = (String, String);

pub fn system(draws: &mut Draws) -> String {
    let (is_fallible, is_open) = (draws.usize(..4) == 1, draws.usize(..4) == 1);
    let on_end = (is_fallible || draws.usize(..5) == 1).then_some("continue");
    let mut writer = Writer { draws, is_fallible, is_open, on_end };
    let mut text = match writer.draws.usize(..20) {
        0..6 => writer.phases(),
        6..9 => writer.server(),
        9..11 => writer.relay(),
        11 => writer.broker(),
        12 => writer.chat(),
        13 => writer.pairs(),
        14..16 => writer.services(),
        _ => writer.wild(),
    };
    for _ in 0..[0, 0, 0, 1, 1, 1, 2, 3][draws.usize(..8)] {
        let edited = edit(draws, &text);
        if outline(&edited).is_some() {
            text = edited;
        }
    }
    text
}

impl Writer<'_> {
    fn one_of<'t>(&mut self, texts: &[&'t str]) -> &'t str {
        texts[self.draws.usize(..texts.len())]
    }

    fn rarely<'t>(&mut self, text: &'t str) -> &'t str {
        self.one_of(&["", "", "", text])
    }

    fn family(&mut self) -> String {
        let size = if self.is_open { "open" } else { self.one_of(&["1..", "1..", "0..", "2.."]) };
        format!("f[{size}] {}", if self.is_fallible { "may_fail" } else { "" })
    }

    /// The code of `h` for one `arm` on the member `a`.
    fn hear(&self, arm: &str) -> String {
        self.on_end.map_or(arm.to_owned(), |then| format!("race {{ {arm} | ended(a) {then} }}"))
    }

    /// A short exchange between `h` and the member that it holds as `a`.
    fn session(&mut self, depth: usize) -> Sides {
        let (mut hub, mut member) = Sides::default();
        for _ in 0..self.draws.usize(..=depth.min(1) + 1) {
            let kind = self.draws.usize(..if depth == 0 { 5 } else { 8 });
            let (left, right) = match kind {
                5.. => (self.session(depth - 1), self.session(depth - 1)),
                _ => Default::default(),
            };
            let more = match kind {
                0 | 1 => ("a!".into(), "h?".into()),
                2 | 3 => (self.hear("a?"), "h!".into()),
                4 => (format!("a! {}", self.hear("a?")), "h! h?".into()),
                5 => (
                    format!("if {{ a!l {} }} else {{ a!r {} }}", left.0, right.0),
                    format!("h?{{ l {} | r {} }}", left.1, right.1),
                ),
                6 => (
                    self.hear(&format!("a?{{ l {} | r {} }}", left.0, right.0)),
                    format!("if {{ h!l {} }} else {{ h!r {} }}", left.1, right.1),
                ),
                _ => (
                    format!("race {{ a!l {} | timeout a!r }}", left.0),
                    format!("h?{{ l {} | r }}", left.1),
                ),
            };
            hub += &format!(" {}", more.0);
            member += &format!(" {}", more.1);
        }
        (hub, member)
    }

    /// A part of a protocol that every member goes through.
    fn phase(&mut self, depth: usize) -> Sides {
        let (hub, member) = self.session(depth);
        let asked = self.hear("a?");
        match self.draws.usize(..if depth == 0 { 5 } else { 8 }) {
            0 => (format!("for(a,f) {{ {hub} }}"), member),
            1 | 2 => (format!("ready(a,f) {{ {asked} {hub} }}"), format!("h! {member}")),
            3 if !self.is_fallible => ("f?l/r".into(), "h!l".into()),
            3 | 4 if self.draws.bool() || self.is_fallible => ("f!".into(), "h?".into()),
            3 | 4 => ("f! f?".into(), "h? h!".into()),
            5 => (
                format!("loop {{ if {{ get(a,f) a!l {hub} }} else {{ break }} }} f!r"),
                format!("loop {{ h?{{ l {member} | r break }} }}"),
            ),
            _ => {
                let (hub, member) = self.phase(depth - 1);
                let exit = self.one_of(&["f!r break", "f!r break", "continue"]);
                (
                    format!("loop {{ if {{ f!l {hub} }} else {{ {exit} }} }}"),
                    format!("loop {{ h?{{ l {member} | r break }} }}"),
                )
            }
        }
    }

    /// A last part, in which members come as they like.
    fn serving(&mut self, extra: &str) -> Sides {
        let ((hub, member), asked) = (self.session(1), self.hear("a?"));
        let (body, member) = match self.draws.usize(..5) {
            0 => (hub, format!("h! {member}")),
            1 => (hub, format!("loop {{ if {{ h! {member} }} else {{ break }} }}")),
            2 => {
                let [go, stop] = [(); 2].map(|()| self.one_of(&["timeout", "timeout", "event"]));
                (hub, format!("loop {{ race {{ {go} h! {member} | {stop} break }} }}"))
            }
            3 => (hub, format!("loop {{ h! {member} }}")),
            _ => (
                format!("if {{ a!l {hub} }} else {{ a!r }}"),
                format!("loop {{ h! h?{{ l {member} | r break }} }}"),
            ),
        };
        let body = format!("{asked} {extra} {body}");
        let other = self.one_of(&["timeout", "event", "event close(f)", "timeout close(f) break"]);
        let hub = match self.draws.usize(..3) {
            0 | 1 => format!("while(a,f) {{ {body} }}"),
            _ => format!("loop {{ race {{ next(a,f) {body} | none(f) break | {other} }} }}"),
        };
        (hub, member)
    }

    /// Has `member` leave when `peer` has ended, wherever it listens to it.
    fn wary(&mut self, member: &str, peer: &str, then: &str) -> String {
        let (mut closers, mut words) = (Vec::new(), Vec::new());
        let other = format!("| ended({peer}) {then} }}");
        for word in member.split_whitespace() {
            let is_arm = matches!(words.last().map(String::as_str), Some("|"))
                || words.ends_with(&["race".to_owned(), "{".to_owned()]);
            let listens = word.starts_with(&format!("{peer}?")) && !is_arm;
            words.push(match word {
                "}" if closers.pop() == Some(true) => format!("}} {other}"),
                _ if word.ends_with('{') => {
                    closers.push(listens);
                    if listens { format!("race {{ {word}") } else { word.into() }
                }
                _ if listens => format!("race {{ {word} {other}"),
                _ => word.into(),
            });
        }
        words.join(" ")
    }

    /// The system of `h` and `f`. An open family, or a hub that may fail, needs wary members.
    fn assemble(&mut self, (mut hub, mut member): Sides, others: &str) -> String {
        let fate = if others.is_empty() && self.draws.usize(..8) == 1 { "may_fail" } else { "" };
        if self.is_open || !fate.is_empty() || self.draws.usize(..4) == 1 {
            member = self.wary(&member, "h", "return");
            hub += " close(f)";
        }
        format!("h {fate} {{ {hub} }}\n{} {{ {member} }}\n{others}", self.family())
    }

    fn phases(&mut self) -> String {
        let (mut hub, mut member) = self.phase(1);
        let more = match self.draws.usize(..5) {
            0 => Sides::default(),
            1 => self.serving(""),
            2 => {
                let quorum = "if { break } else { }";
                (format!("ready(a,f) {{ {} {quorum} }} close(f)", self.hear("a?")), "h!".into())
            }
            _ => self.phase(0),
        };
        hub += &format!(" {}", more.0);
        member += &format!(" {}", more.1);
        self.assemble((hub, member), "")
    }

    fn server(&mut self) -> String {
        let sides = self.serving("");
        self.assemble(sides, "")
    }

    /// A second single process, which `h` or the members talk to.
    fn relay(&mut self) -> String {
        let drain = "while(a,f) { race { a? | ended(a) } }";
        match self.draws.usize(..4) {
            0 => {
                let (hub, member) = self.serving("s!l s?");
                self.assemble((hub + " s!r", member), "s { loop { h?{ l h! | r break } } }")
            }
            1 => {
                let (hub, member) = self.serving("s! race { s? | ended(s) }");
                self.assemble(
                    (hub, member),
                    "s may_fail { loop { race { h? h! | ended(h) break } } }",
                )
            }
            2 => {
                let (hub, member) = self.phase(0);
                let sink = self.one_of(&[drain, "ready(a,f) { race { a? | ended(a) } } close(f)"]);
                self.assemble((hub, member + " s!"), &format!("s {{ {sink} }}"))
            }
            _ => {
                let lock = "while(a,f) { race { a? a! race { a? | ended(a) } | ended(a) } }";
                let nested = "h! h? s! s? s! h!";
                let uses = self.one_of(&[nested, nested, "h! h? h! s! s? s!", "s! s? h! h? h! s!"]);
                let member = format!("if {{ {nested} }} else {{ {uses} }}");
                self.assemble((lock.into(), member), &format!("s {{ {lock} }}"))
            }
        }
    }

    fn broker(&mut self) -> String {
        let asked = self.hear("a?");
        let (pass, last, worker) = match self.draws.usize(..3) {
            0 => ("get(c,g) c!l c? a!", "g!r", "loop { h?{ l h! | r break } }"),
            1 => ("g!l g? a!", "g!r", "loop { h?{ l h! | r break } }"),
            _ => (
                "race { next(c,g) c? c!l c? | none(g) } a!",
                "while(c,g) { c? c!r }",
                "loop { h! h?{ l h! | r break } }",
            ),
        };
        let member = self.one_of(&["h! h?", "loop { if { h! h? } else { break } }"]);
        let hub = format!("while(a,f) {{ {asked} {pass} }} {last}");
        self.assemble((hub, member.into()), &format!("g[1..] {{ {worker} }}"))
    }

    fn chat(&mut self) -> String {
        let tell = self.one_of(&["race { b! | timeout }", "race { b! | timeout }", "b!"]);
        let after = self.rarely("race { a! | timeout }");
        let say = self.one_of(&["h!", "event h!", "timeout h!", "event race { h! | timeout }"]);
        let leave = self.one_of(&["timeout", "event"]);
        let hub = format!("while(a,f) {{ {} for(b,f) {{ {tell} }} {after} }}", self.hear("a?"));
        let member = format!("loop {{ race {{ h? | {say} | timeout | {leave} break }} }} close(h)");
        format!("h {{ {hub} }}\n{} {{ {member} }}", self.family())
    }

    /// Two members at once, which may be the same.
    fn pairs(&mut self) -> String {
        let outer = self.one_of(&["for(a,f)", "for(a,f)", "ready(a,f)", "get(a,f) loop"]);
        let inner = self.one_of(&["for(b,f)", "for(b,f)", "get(b,f) loop"]);
        let ask = |holder: &str| format!("{holder}!l race {{ {holder}? | ended({holder}) }}");
        let bodies = [ask("b"), format!("{} {}", ask("a"), ask("b")), "a!n b!n".to_owned()];
        let body = &bodies[self.draws.usize(..3)];
        let once = |head: &str| if head.ends_with("loop") { "break" } else { "" };
        let hub = format!(
            "{outer} {{ {inner} {{ {body} {} }} {} {} }} f!r",
            once(inner),
            self.one_of(&["", "a!n"]),
            once(outer)
        );
        let hub = if outer.starts_with("ready") { hub + " close(f)" } else { hub };
        let hello = if outer.starts_with("ready") { "h!" } else { "" };
        self.assemble((hub, format!("{hello} loop {{ h?{{ l h! | n | r break }} }}")), "")
    }

    fn services(&mut self) -> String {
        let ((hub, member), asked) = (self.session(1), self.hear("a?"));
        let answering = format!("loop {{ h?l {member} }}");
        let (hub, member, other) = match self.draws.usize(..6) {
            0 => (
                format!("{{ for(a,f) {{ a!l {hub} }} }}"),
                format!("service {{ {answering} }}"),
                "",
            ),
            1 => (
                format!("service {{ loop {{ s? get(a,f) a!l {hub} }} }}"),
                format!("service {{ {answering} }}"),
                "s { loop { if { h! } else { break } } }",
            ),
            2 => (
                format!("service {{ loop {{ s? for(a,f) {{ a!l {hub} }} }} }}"),
                format!("service {{ {answering} }}"),
                "s { loop { race { event h! | timeout } } }",
            ),
            3 => (
                format!("service {{ while(a,f) {{ {asked} {hub} }} }}"),
                format!("service {{ loop {{ s? h! {member} }} }}"),
                "s { f! if { f! } else { } }",
            ),
            4 => (
                format!("service {{ while(a,f) {{ {asked} {hub} }} }}"),
                format!("{{ loop {{ race {{ event h! {member} | timeout }} }} }}"),
                "",
            ),
            _ => ("service { loop { f? } }".into(), "{ h! }".into(), ""),
        };
        format!("h {hub}\n{} {member}\n{other}", self.family())
    }

    /// A few steps with `peers`, which seldom wait for ever.
    fn steps(&mut self, peers: &[&str], holders: &[&str], depth: usize) -> String {
        let mut text = String::new();
        for _ in 0..self.draws.usize(..=depth.min(1)) + usize::from(depth > 0) {
            let inner = |own: &mut Self| own.steps(peers, holders, depth.saturating_sub(1));
            let kind = self.draws.usize(..if depth == 0 { 2 } else { 8 });
            if let [holder, rest @ ..] = holders
                && (peers.is_empty() || kind > 5)
            {
                let body = self.steps(&[peers, &[holder]].concat(), rest, depth.max(2) - 1);
                let stop = self.rarely("if { break } else { }");
                text += &match self.one_of(&["for", "ready", "while", "get", "next"]) {
                    "get" => format!(" get({holder},f) {body}"),
                    "next" => format!(" race {{ next({holder},f) {body} | none(f) | timeout }}"),
                    "while" => {
                        let take = format!("race {{ {holder}?l/r | ended({holder}) }}");
                        format!(" while({holder},f) {{ {take} {body} {stop} }}")
                    }
                    form => format!(" {form}({holder},f) {{ {body} {stop} }}"),
                };
                continue;
            }
            let (peer, label) = (self.one_of(peers), self.one_of(&["l", "l", "r"]));
            text += &match kind {
                0 => format!(" {peer}!{label}"),
                1 => format!(" race {{ {peer}!{label} | timeout }}"),
                2 => format!(" if {{ {} }} else {{ {} }}", inner(self), inner(self)),
                3 => format!(" loop {{ {} if {{ break }} else {{ }} }}", inner(self)),
                _ => {
                    let end = self.one_of(&["ended(P)", "ended(P)", "returned(P) | failed(P)"]);
                    let local = self.one_of(&["", "| timeout", "| timeout", "| event"]);
                    let hear =
                        format!("{peer}?{{ l {} | r {} }}", inner(self), self.rarely("hang"));
                    format!(
                        " race {{ {hear} | {} {} {local} }}",
                        end.replace('P', peer),
                        inner(self)
                    )
                }
            };
        }
        text
    }

    fn wild(&mut self) -> String {
        let has_second = self.draws.usize(..4) == 1;
        let (singles, fate) = (&["h", "s"][..1 + usize::from(has_second)], self.rarely("may_fail"));
        let leave =
            |peers: &[&str]| String::from_iter(peers.iter().map(|it| format!(" close({it})")));
        let (hub, member) =
            (self.steps(&singles[1..], &["a", "b"], 2), self.steps(singles, &[], 1));
        let mut text = format!("h {fate} {{ {hub} close(f) {} }}\n", leave(&singles[1..]));
        text += &format!("{} {{ {member} {} }}\n", self.family(), leave(singles));
        if has_second {
            text += &format!("s {{ {} close(f) close(h) }}", self.steps(&["h"], &["a"], 1));
        }
        text
    }
}

/// One small edit, which may or may not break the system.
fn edit(draws: &mut Draws, text: &str) -> String {
    let mut lines: Vec<Vec<String>> =
        text.lines().map(|line| line.split_whitespace().map(String::from).collect()).collect();
    lines.retain(|line| !line.is_empty());
    let line = draws.usize(..lines.len());
    let words = &mut lines[line];
    let is_step = |word: &String| {
        word.contains(['!', '?']) && !word.ends_with('{')
            || ["close", "ended", "timeout", "event", "break"].iter().any(|it| word.starts_with(it))
    };
    let steps: Vec<usize> = (0..words.len()).filter(|&at| is_step(&words[at])).collect();
    let (Some(at), Some(other)) = (draws.choice(steps.clone()), draws.choice(steps)) else {
        return text.to_owned();
    };
    let peer = words[other].split(['!', '?']).next().unwrap_or_default().to_owned();
    let swaps = [
        ("for(", "ready("),
        ("ready(", "for("),
        ("ready(", "while("),
        ("while(", "ready("),
        ("timeout", "event"),
        ("event", "timeout"),
        ("[1..]", "[open]"),
        ("[1..]", "[0..]"),
        ("ended(", "returned("),
        ("continue", "break"),
        ("service", ""),
        ("!l", "!r"),
    ];
    let additions = [
        "hang".to_owned(),
        "if { break } else { }".into(),
        "if { continue } else { }".into(),
        "if { return } else { }".into(),
        "race { event break | timeout }".into(),
        "fail".into(),
        format!("close({peer})"),
        format!("race {{ ended({peer}) hang | timeout }}"),
        format!("race {{ peek({peer}) hang | timeout }}"),
        format!("race {{ failed({peer}) hang | timeout }}"),
        words[other].clone(),
    ];
    match draws.usize(..8) {
        0 => words[at].clear(),
        1 => words.swap(at, other),
        2 => words.insert(1, ["service", "may_fail"][draws.usize(..2)].into()),
        3 | 4 => {
            let places = (0..words.len()).flat_map(|at| swaps.map(|swap| (at, swap)));
            let places = places.filter(|(at, swap)| words[*at].contains(swap.0)).collect();
            if let Some((at, (old, new))) = draws.choice(places) {
                words[at] = words[at].replace(old, new);
            }
        }
        _ => words.insert(at + 1, additions[draws.usize(..additions.len())].clone()),
    }
    lines.iter().map(|words| words.join(" ") + "\n").collect()
}
