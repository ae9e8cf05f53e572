//! A random network, against the same with a stretch cut out of it into a part.
//!
//! A *clean* cut takes the same steps from every process, and must be accepted. Any other may be
//! refused. Whatever compiles must give the values of the whole network.

use std::ops::Range;

use crate::draws::Draws;
use crate::harness::{Case, Verdict};

const PROCESSES: usize = 4;

/// A step of all processes together.
enum Step {
    Message {
        from: usize,
        to: usize,
    },
    /// The chooser tells all that take part in either branch.
    Choice {
        chooser: usize,
        branches: [Vec<Step>; 2],
    },
}

/// One process's share of the step with this position. `@n` stands for the name of process `n`.
struct Statement {
    step: usize,
    code: String,
    is_send: bool,
}

impl Step {
    fn draw(draws: &mut Draws, depth: usize) -> Self {
        let from = draws.below(PROCESSES);
        if depth == 0 || !draws.one_in(4) {
            let to = (from + 1 + draws.below(PROCESSES - 1)) % PROCESSES;
            return Self::Message { from, to };
        }
        let mut branch = || (0..=draws.below(2)).map(|_| Self::draw(draws, depth - 1)).collect();
        Self::Choice { chooser: from, branches: [branch(), branch()] }
    }

    fn involves(&self, process: usize) -> bool {
        match self {
            Self::Message { from, to } => [*from, *to].contains(&process),
            Self::Choice { chooser, branches } => {
                *chooser == process || branches.iter().flatten().any(|step| step.involves(process))
            }
        }
    }

    fn code(&self, process: usize) -> String {
        let (chooser, branches) = match self {
            _ if !self.involves(process) => return String::new(),
            Self::Message { from, to } if *from == process => return format!("@{to}.send(sum);"),
            Self::Message { from, .. } => return format!("sum = mix(sum, @{from}.recv::<u64>());"),
            Self::Choice { chooser, branches } => (*chooser, branches),
        };
        let [yes, no] = [0, 1]
            .map(|side| String::from_iter(branches[side].iter().map(|step| step.code(process))));
        if chooser != process {
            return format!("match @{chooser}.offer() {{ Yes => {{ {yes} }} No => {{ {no} }} }}");
        }
        let told = || (0..PROCESSES).filter(|&other| other != process && self.involves(other));
        let tell = |label| String::from_iter(told().map(|to| format!("@{to}.select({label});")));
        format!("if is_odd(sum) {{ {} {yes} }} else {{ {} {no} }}", tell("Yes"), tell("No"))
    }
}

fn spell(statements: &[Statement], names: &[String]) -> String {
    let code = Vec::from_iter(statements.iter().map(|it| it.code.as_str())).join("\n");
    (0..PROCESSES).fold(code, |code, process| code.replace(&format!("@{process}"), &names[process]))
}

fn module(name: &str, bodies: impl Iterator<Item = (String, String)>) -> String {
    let process =
        |(name, body)| format!("async fn {name}(mut sum: u64) -> u64 {{\n{body}\nsum }}\n");
    format!("chorex::network!(mod {name} {{\n{}}});\n", String::from_iter(bodies.map(process)))
}

pub fn case(draws: &mut Draws) -> Case {
    let steps = Vec::from_iter((0..3 + draws.below(6)).map(|_| Step::draw(draws, 2)));
    let start = draws.below(steps.len());
    let stretch = start..start + 1 + draws.below(steps.len() - start);
    let is_clean = !draws.one_in(2);
    let (mut bodies, mut cuts) = (Vec::new(), Vec::<Range<usize>>::new());
    for process in 0..PROCESSES {
        let own = steps.iter().enumerate().filter(|(_, step)| step.involves(process));
        let mut body = Vec::from_iter(own.map(|(step, of)| Statement {
            step,
            code: of.code(process),
            is_send: matches!(of, Step::Message { from, .. } if *from == process),
        }));
        let before = |step: usize| body.partition_point(|statement| statement.step < step);
        let mut cut = before(stretch.start)..before(stretch.end);
        if !is_clean && draws.one_in(4) {
            cut.end = (cut.end + 1).min(body.len());
            cut.start = (cut.start + draws.below(2)).min(cut.end);
        }
        // A send may go ahead of a receive. The network stays safe, with more in flight.
        for at in (1..body.len()).filter(|_| !is_clean) {
            if body[at].is_send && body[at - 1].code.starts_with("sum") && draws.one_in(2) {
                body.swap(at - 1, at);
            }
        }
        bodies.push(body);
        cuts.push(cut);
    }

    let names = Vec::from_iter((0..PROCESSES).map(|process| format!("p{process}")));
    // The names of the roles decide who leads the meeting.
    let mut role = |process| format!("{}{process}", draws.pick(&["a", "b", "c"]));
    let roles = Vec::from_iter((0..PROCESSES).map(&mut role));
    let is_in_stretch = |process| steps[stretch.clone()].iter().any(|step| step.involves(process));
    let players = Vec::from_iter((0..PROCESSES).filter(|&it| is_in_stretch(it) || draws.one_in(4)));
    let rounds = 1 + draws.below(2);
    let repeated = |code: String| format!("for _ in 0..{rounds} {{\n{code}\n}}");
    let with_part = |process: usize| {
        let (body, cut) = (&bodies[process], &cuts[process]);
        if !players.contains(&process) {
            return spell(body, &names);
        }
        let others = players.iter().filter(|&&other| other != process);
        let cast = String::from_iter(others.map(|&it| format!("{} = p{it},", roles[it])));
        let [before, after] = [&body[..cut.start], &body[cut.end..]].map(|it| spell(it, &names));
        format!("{before}\nsum = part::{}(sum).run_with({cast});\n{after}", roles[process])
    };
    let each = |body: &dyn Fn(usize) -> String| {
        Vec::from_iter((0..PROCESSES).map(|it| (names[it].clone(), repeated(body(it)))))
    };
    let role = |&it: &usize| (roles[it].clone(), spell(&bodies[it][cuts[it].clone()], &roles));
    let source = [
        module("whole", each(&|process| spell(&bodies[process], &names)).into_iter()),
        module("part", players.iter().map(role)),
        module("outer", each(&with_part).into_iter()),
        "pub async fn check() { compare!(whole, outer); }".to_owned(),
    ];
    let verdict = if is_clean { Verdict::Accepted } else { Verdict::AcceptedUnless("error") };
    Case { source: source.concat(), verdict }
}
