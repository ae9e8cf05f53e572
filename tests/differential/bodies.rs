//! Two processes that follow one random script, dressed in shadowing, guards, macros, failures, and
//! temporaries that note their drops. The same text runs in `network!` and as plain async Rust.

use crate::draws::Draws;
use crate::harness::{Case, Verdict};

/// Stands where the plain reading needs `.await`.
const AWAIT: &str = "§";
const NAMES: [&str; 2] = ["p", "q"];

/// The code of each process.
type Code = [String; 2];

#[derive(Clone, Copy, Default)]
struct Context {
    depth: usize,
    is_in_loop: bool,
}

struct Generator<'a> {
    draws: &'a mut Draws,
    guards: u64,
    /// With two failures, either could be the first.
    has_failure: bool,
}

/// `own` at the process `me`, and `theirs` at the other.
fn sides(me: usize, own: String, theirs: String) -> Code {
    if me == 0 { [own, theirs] } else { [theirs, own] }
}

impl Generator<'_> {
    fn guard(&mut self, me: usize) -> String {
        self.guards += 1;
        format!("guard({me}, {})", self.guards)
    }

    fn value(&mut self, me: usize) -> String {
        let (one, other) = (self.guard(me), self.guard(me));
        match self.draws.below(4) {
            0 => "x".to_owned(),
            1 => format!("x + {one}.value()"),
            2 => format!("{{ let x = x + 1; let _inner = {one}; x + {other}.value() }}"),
            _ => format!("{one}.odd(x).map_or({other}.value(), |x| x / 2)"),
        }
    }

    fn block(&mut self, context: Context) -> Code {
        let mut code = Code::default();
        for _ in 0..self.draws.below(4) + usize::from(context.depth == 0) * 2 {
            let step = self.step(Context { depth: context.depth + 1, ..context });
            (0..2).for_each(|me| code[me] += &format!("{}\n", step[me]));
        }
        code
    }

    /// A block that may end in a temporary, or in a jump that both processes make.
    fn inner_block(&mut self, context: Context) -> Code {
        let (code, ending) = (self.block(context), self.draws.below(8));
        [0, 1].map(|me| {
            let guard = self.guard(me);
            let end = match ending {
                1..=4 => format!("{guard}.unit()"),
                5 => format!("return Ok(x + {guard}.value());"),
                6 if context.is_in_loop => "break;".to_owned(),
                7 if context.is_in_loop => "continue;".to_owned(),
                _ => String::new(),
            };
            format!("let _local = {};\n{}{end}\n", self.guard(me), code[me])
        })
    }

    fn step(&mut self, context: Context) -> Code {
        let me = self.draws.below(2);
        match self.draws.below(if context.depth < 3 { 12 } else { 6 }) {
            0 | 1 => self.message(me),
            2 | 3 => sides(me, self.local(me), String::new()),
            4 => self.stream(me),
            5 => sides(me, self.failure(me), String::new()),
            6..=8 => self.choice(me, context),
            9 | 10 => self.repetition(me, context),
            _ => self.procedure(context),
        }
    }

    fn message(&mut self, me: usize) -> Code {
        let (you, value) = (1 - me, self.value(me));
        let (received, one, other) =
            (format!("{}.recv::<u64>(){AWAIT}", NAMES[me]), self.guard(you), self.guard(you));
        let receive = match self.draws.below(7) {
            0 => format!("let x = {received};"),
            1 => format!("let x = {one}.value() + {received}.min(99) + {other}.value();"),
            2 => format!(
                "let x = format!(\"{{}}{{}}\", {one}.value(), {received}).len() as u64 \
                 + {other}.value();"
            ),
            3 => format!("assert_ne!({one}.value() + 999_999, {received});"),
            4 => format!("let x = [{one}.value(), {received}][1] % 50;"),
            5 => format!("let Some(x) = {one}.odd({received} | 1) else {{ unreachable!() }};"),
            _ => format!(
                "match ({one}, {received}) {{ (_, 0) => {other}.unit(), (_, x) => note({you}, x) }}"
            ),
        };
        sides(me, format!("{}.send({value});", NAMES[you]), format!("{receive} note({you}, x);"))
    }

    fn local(&mut self, me: usize) -> String {
        let (guard, value) = (self.guard(me), self.value(me));
        match self.draws.below(6) {
            0 => format!("let x = {value};"),
            1 => format!("let _kept = {guard};"),
            2 => format!("hold!({me}, {});", self.guards),
            3 => format!("twice!({guard}.unit());"),
            4 => format!("let x = (|x: u64| {value})({guard}.value());"),
            _ => format!("let x = async {{ {value} }}.await;"),
        }
    }

    fn stream(&mut self, me: usize) -> Code {
        let (you, guard) = (1 - me, self.guard(me));
        let items = self.draws.pick(&[
            format!("0..{guard}.value() % 3"),
            format!("[x, {guard}.value()]"),
            format!("vec![x, {guard}.value()].iter().copied()"),
        ]);
        let (local, last) = (self.guard(you), self.guard(you));
        let receive = format!(
            "for x in {}.recv_all::<u64>(){AWAIT} {{ let _local = {local}; \
             note({you}, x); {last}.unit() }}",
            NAMES[me]
        );
        sides(me, format!("{}.send_all({items});", NAMES[you]), receive)
    }

    fn failure(&mut self, me: usize) -> String {
        if std::mem::replace(&mut self.has_failure, true) {
            return String::new();
        }
        let guard = self.guard(me);
        self.draws.pick(&[
            format!("fails_on(x + {guard}.value())?;"),
            format!("if x % 3 == 1 {{ let _last = {guard}; Err(\"sure\")?; }}"),
            format!("if {guard}.odd(x).is_some() {{ panic!(\"odd {{x}}\") }}"),
            format!("if x % 3 == 2 {{ bail!(format!(\"bailed {{}}\", {guard}.value())); }}"),
            format!("ensure!({guard}.odd(x).is_none(), format!(\"ensured {{x}}\"));"),
            "todo!(\"write this\");".to_owned(),
        ])
    }

    fn choice(&mut self, me: usize, context: Context) -> Code {
        let (you, [left, right]) = (1 - me, [(), ()].map(|()| self.inner_block(context)));
        let (one, other, payload) = (self.guard(me), self.guard(me), self.value(me));
        let then = format!("{{ {}.select(Label::Paid({payload})); {} }}", NAMES[you], left[me]);
        let otherwise = format!("{{ {}.select(Label::Right); {} }}", NAMES[you], right[me]);
        let choose = match self.draws.below(3) {
            0 => {
                format!("if {one}.odd(x).is_some() && {other}.value() > 0 {then} else {otherwise}")
            }
            1 => format!("if let Some(x) = {one}.odd(x) {then} else {otherwise}"),
            _ => format!(
                "match {one}.odd(x) {{ Some(x) if {other}.odd(x / 2).is_none() => {then} \
                 _ => {otherwise} }}"
            ),
        };
        let (offer, left, right) =
            (format!("{}.offer(){AWAIT}", NAMES[me]), &left[you], &right[you]);
        let follow = match self.draws.below(3) {
            0 => format!("match {offer} {{ Label::Paid(x) => {{ {left} }} _ => {{ {right} }} }}"),
            1 => format!("if let Label::Paid(x) = {offer} {{ {left} }} else {{ {right} }}"),
            _ => format!("if let Label::Right = {offer} {{ {right} }} else {{ {left} }}"),
        };
        sides(me, format!("{choose};"), format!("{follow};"))
    }

    fn repetition(&mut self, me: usize, context: Context) -> Code {
        let (you, body) = (1 - me, self.inner_block(Context { is_in_loop: true, ..context }));
        if self.draws.below(2) == 0 {
            return body.map(|body| format!("for i in 0..2 {{ let x = x + i; {body} }}"));
        }
        let (guard, [to, from]) = (self.guard(me), [NAMES[you], NAMES[me]]);
        let own = format!(
            "{{ let mut left = 0..x % 3; loop {{ \
             if left.next().is_none() || {guard}.value() == 0 {{ \
             {to}.select(Label::Right); break; }} {to}.select(Label::Left); {{ {} }} }} }}",
            body[me]
        );
        sides(me, own, format!("while let Label::Left = {from}.offer(){AWAIT} {{ {} }}", body[you]))
    }

    fn procedure(&mut self, context: Context) -> Code {
        let body = self.block(Context { is_in_loop: false, ..context });
        [0, 1].map(|me| {
            let (argument, last) = (self.guard(me), self.guard(me));
            format!(
                "let x = {{ async fn part(x: u64, _argument: Guard) -> Outcome {{\n\
                 {}Ok(x + {last}.value()) }} part(x, {argument}).await? }};",
                body[me]
            )
        })
    }
}

pub fn case(draws: &mut Draws) -> Case {
    let mut generator = Generator { draws, guards: 0, has_failure: false };
    let code = generator.block(Context::default());
    let bodies = [0, 1].map(|me| format!("{}Ok(x + {}.value())", code[me], generator.guard(me)));
    let process = |me: usize, peer: &str, wait: &str| {
        let body = bodies[me].replace(AWAIT, wait);
        format!("pub async fn {}(x: u64) -> Outcome {{\n{peer}{body}\n}}\n", NAMES[me])
    };
    let checked = [0, 1].map(|me| process(me, "", "")).concat();
    let plain = [0, 1].map(|me| {
        process(me, &format!("const {}: Peer = Peer({});\n", NAMES[1 - me], 1 - me), ".await")
    });
    let source = format!(
        "chorex::network!(mod checked {{\n{checked}}});\n\
         mod plain {{ use super::*;\n{}}}\n\
         pub async fn check() {{ for x in 0..6 {{
             let expected = (run_plain(plain::p(x), plain::q(x / 2)).await, logs());
             let run = checked::run_local(checked::p(x), checked::q(x / 2)).deadline(HANG);
             compare(&expected, run.await.map(|outputs| [outputs.p, outputs.q]));
         }} }}",
        plain.concat()
    );
    Case { source, verdict: Verdict::Accepted }
}
