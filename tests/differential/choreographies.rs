//! Writes one random program twice: as a choreography, and as sequential Rust in which the
//! variable `x` of process 2 is `x2`.
//!
//! The choice of steps is small, so that branches are often equal or mergeable. Every way back,
//! by `continue` or by recursion, is behind a coin that in the end comes up false.

use crate::draws::Draws;
use crate::harness::{Case, Verdict};

const PROCESSES: usize = 4;
const PROCEDURES: usize = 2;

#[derive(Clone, Default)]
struct Code {
    choreography: String,
    plain: String,
}

impl Code {
    fn add(&mut self, choreography: impl AsRef<str>, plain: impl AsRef<str>) {
        self.choreography += choreography.as_ref();
        self.plain += plain.as_ref();
    }

    fn same(&mut self, text: impl AsRef<str>) {
        self.add(&text, &text);
    }

    fn block(&mut self, body: &Self) {
        self.add(format!("{{\n{}}}\n", body.choreography), format!("{{\n{}}}\n", body.plain));
    }
}

#[derive(Clone, Copy)]
struct Context {
    depth: usize,
    loops: usize,
    /// Whether the nearest branch is one that a spent coin never takes.
    may_go_back: bool,
    is_in_procedure: bool,
}

struct Generator<'a> {
    draws: &'a mut Draws,
    /// The processes that have a parameter in the procedures, and so a variable `x` there.
    with_parameter: Vec<usize>,
}

impl Generator<'_> {
    fn process(&mut self) -> usize {
        // Skewed, so that some processes are bystanders.
        self.draws.below(PROCESSES).min(self.draws.below(PROCESSES + 1))
    }

    fn pair(&mut self) -> (usize, usize) {
        let from = self.process();
        (from, (from + 1 + self.draws.below(PROCESSES - 1)) % PROCESSES)
    }

    fn value(&mut self, process: usize, context: Context) -> (String, String) {
        let constant = 1 + self.draws.below(2);
        match !context.is_in_procedure || self.with_parameter.contains(&process) {
            true => (format!("x + {constant}"), format!("x{process} + {constant}")),
            false => (format!("{constant}"), format!("{constant}")),
        }
    }

    fn call(&mut self, code: &mut Code) {
        let callee = self.draws.below(PROCEDURES);
        let arguments = |spell: fn(&usize) -> String| {
            self.with_parameter.iter().map(spell).collect::<Vec<_>>().join(", ")
        };
        let (located, plain) = (
            arguments(|process| format!("p{process}.x")),
            arguments(|process| format!("x{process}")),
        );
        code.add(format!("proc{callee}({located});\n"), format!("proc{callee}({plain});\n"));
    }

    fn block(&mut self, context: Context) -> Code {
        let mut code = Code::default();
        for _ in 0..self.draws.below(4) + 3 * usize::from(context.depth == 0) {
            self.statement(context, &mut code);
        }
        match self.draws.below(10) {
            8 | 9 if context.loops > 0 => {
                code.same(format!("break 'l{};\n", self.draws.below(context.loops)))
            }
            2 | 3 if context.loops > 0 && context.may_go_back => {
                code.same(format!("continue 'l{};\n", self.draws.below(context.loops)))
            }
            4 if context.depth > 0 => code.same("return;\n"),
            5..=7 if context.is_in_procedure && context.may_go_back => {
                self.call(&mut code);
                code.same("return;\n");
            }
            _ => {}
        }
        code
    }

    /// A step whose meaning depends on its scope, or on which copy of it runs.
    fn subtle_step(&mut self, context: Context, code: &mut Code) {
        let (from, to) = self.pair();
        let local =
            |code: &mut Code, stmt: String| code.add(format!("p{to}.{{ {stmt} }}\n"), stmt + "\n");
        // A recursive call drops its caller's variables first, so procedures have no guards.
        match self.draws.below(if context.is_in_procedure { 2 } else { 5 }) {
            0 => local(code, format!("note({to}, count!());")),
            1 => {
                let branches = ["Left", "Right"].map(|label| {
                    let mut branch = Code::default();
                    local(&mut branch, format!("let y{to} = 200;"));
                    branch.add(format!("p{from} -> p{to} [{label}];\n"), "");
                    let uses = [
                        format!("let _: u8 = y{to};"),
                        format!("note({to}, (y{to} << 4) as u64);"),
                    ];
                    local(&mut branch, self.draws.pick(&uses));
                    branch
                });
                code.add(format!("if p{from}.(flip({from})) "), format!("if flip({from}) "));
                code.block(&branches[0]);
                code.same("else ");
                code.block(&branches[1]);
            }
            2 => local(code, format!("let _kept = guard({to}, {});", self.draws.below(2))),
            3 => local(code, format!("hold!({to}, {});", self.draws.below(2))),
            _ => {
                let test = format!("guard({from}, 2).odd(roll({from}, 2))");
                code.add(
                    format!("if let Some(_) = p{from}.({test}) "),
                    format!("if let Some(_) = {test} "),
                );
                let inner = Context { depth: context.depth + 2, may_go_back: false, ..context };
                code.block(&self.block(inner));
                code.same("else ");
                code.block(&self.block(inner));
            }
        }
    }

    fn statement(&mut self, context: Context, code: &mut Code) {
        let (from, to) = self.pair();
        let (value, plain_value) = self.value(from, context);
        let inner = Context { depth: context.depth + 1, may_go_back: false, ..context };
        let in_loop = Context { loops: context.loops + 1, ..inner };
        let label = format!("'l{}: ", context.loops);
        if context.depth < 4 && self.draws.one_in(4) {
            return self.subtle_step(context, code);
        }
        match self.draws.below(if context.depth < 3 { 14 } else { 7 }) {
            0 | 1 => code.add(
                format!("p{from}.{{ note({from}, {value}); }}\n"),
                format!("note({from}, {plain_value});\n"),
            ),
            2 | 3 => code.add(
                format!("p{from}.({value}) -> p{to}.x: u64;\np{to}.{{ note({to}, x); }}\n"),
                format!("let x{to}: u64 = {plain_value};\nnote({to}, x{to});\n"),
            ),
            4 => code.add(format!("p{from} -> p{to} [{}];\n", ["A", "B"][self.draws.below(2)]), ""),
            5 => {
                let (back, plain_back) = self.value(to, context);
                code.add(
                    format!(
                        "(p{from}.({value}) -> p{to}.x: u64, p{to}.({back}) -> p{from}.x: u64);\n"
                    ),
                    format!("let (x{to}, x{from}): (u64, u64) = ({plain_value}, {plain_back});\n"),
                );
            }
            6 if !context.is_in_procedure => self.call(code),
            6..=9 => {
                let then = self.block(Context { may_go_back: true, ..inner });
                let mut otherwise = self.block(inner);
                if self.draws.one_in(4)
                    && !then.plain.contains("continue")
                    && !then.plain.contains("proc")
                {
                    otherwise = then.clone();
                }
                code.add(format!("if p{from}.(flip({from})) "), format!("if flip({from}) "));
                code.block(&then);
                code.same("else ");
                code.block(&otherwise);
            }
            10 => {
                code.add(
                    format!("match p{from}.(roll({from}, 3)) {{\n"),
                    format!("match roll({from}, 3) {{\n"),
                );
                for pattern in ["0", "1", "_"] {
                    code.same(format!("{pattern} => "));
                    code.block(&self.block(Context { may_go_back: pattern != "0", ..inner }));
                }
                code.same("}\n");
            }
            11 => {
                code.add(
                    format!("{label}while p{from}.(flip({from})) "),
                    format!("{label}while flip({from}) "),
                );
                code.block(&self.block(in_loop));
            }
            12 => {
                let mut body = Code::default();
                body.block(&self.block(in_loop));
                body.add(
                    format!("if p{to}.(!flip({to})) {{ break; }}\n"),
                    format!("if !flip({to}) {{ break; }}\n"),
                );
                code.same(format!("{label}loop "));
                code.block(&body);
            }
            _ => {
                match self.draws.one_in(2) {
                    true => code.add(
                        format!("{label}for p{from}.x in p{from}.(0..2_u64) "),
                        format!("{label}for x{from} in 0..2_u64 "),
                    ),
                    false => code.same(format!("{label}for _ in 0..2 ")),
                }
                code.block(&self.block(in_loop));
            }
        }
    }
}

pub fn case(draws: &mut Draws) -> Case {
    let with_parameter: Vec<usize> = (0..PROCESSES).filter(|_| draws.one_in(3)).collect();
    let list = |spell: fn(&usize) -> String| {
        with_parameter.iter().map(spell).collect::<Vec<_>>().join(", ")
    };
    let (located, plain) =
        (list(|process| format!("p{process}.x: u64")), list(|process| format!("x{process}: u64")));
    let (mut generator, mut code) = (Generator { draws, with_parameter }, Code::default());
    let top = Context { depth: 0, loops: 0, may_go_back: false, is_in_procedure: false };
    for procedure in 0..PROCEDURES {
        code.add(
            format!("def proc{procedure}({located}) "),
            format!("fn proc{procedure}({plain}) "),
        );
        code.block(&generator.block(Context { depth: 1, is_in_procedure: true, ..top }));
    }
    code.add("", "pub fn main(x0: u64, x1: u64, x2: u64, x3: u64) ");
    code.block(&generator.block(top));
    let processes: String =
        (0..PROCESSES).map(|process| format!("async fn p{process}(x: u64);\n")).collect();
    let Code { choreography, plain } = code;
    let source = format!(
        "chorex::choreography! {{ mod projected {{\n{processes}{choreography}}} }}\n\
         mod plain {{\nuse super::*;\n{plain}}}\n\
         pub async fn check() {{ for x in 0..20 {{
             (0..4).for_each(|process| note(process, x));
             plain::main(x, x, x, x);
             let expected = logs();
             (0..4).for_each(|process| note(process, x));
             use projected::*;
             run_local(p0(x), p1(x), p2(x), p3(x)).deadline(HANG).await.unwrap();
             assert_eq!(logs(), expected, \"input {{x}}\");
         }} }}"
    );
    Case { source, verdict: Verdict::AcceptedUnless("is compiled once for each") }
}
