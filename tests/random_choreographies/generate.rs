//! Writes one random program twice: as a choreography, and as sequential Rust in which the
//! variable `x` of process 2 is `x2`.
//!
//! The choice of steps is small, so that branches are often equal or mergeable. Every way back,
//! by `continue` or by recursion, is behind a coin that in the end comes up false.

use fastrand::Rng;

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
struct Place {
    depth: usize,
    loops: usize,
    /// Whether the nearest branch is one that a spent coin never takes.
    may_go_back: bool,
    is_in_procedure: bool,
}

struct Generator {
    rng: Rng,
    /// The processes that have a parameter in the procedures, and so a variable `x` there.
    with_parameter: Vec<usize>,
}

impl Generator {
    fn process(&mut self) -> usize {
        // Skewed, so that some processes are bystanders.
        self.rng.usize(..PROCESSES).min(self.rng.usize(..PROCESSES + 1))
    }

    fn pair(&mut self) -> (usize, usize) {
        let from = self.process();
        (from, (from + self.rng.usize(1..PROCESSES)) % PROCESSES)
    }

    fn value(&mut self, process: usize, place: Place) -> (String, String) {
        let constant = self.rng.u64(1..3);
        match !place.is_in_procedure || self.with_parameter.contains(&process) {
            true => (format!("x + {constant}"), format!("x{process} + {constant}")),
            false => (format!("{constant}"), format!("{constant}")),
        }
    }

    fn call(&mut self, code: &mut Code) {
        let callee = self.rng.usize(..PROCEDURES);
        let arguments = |spell: fn(&usize) -> String| {
            self.with_parameter.iter().map(spell).collect::<Vec<_>>().join(", ")
        };
        let (located, plain) = (
            arguments(|process| format!("p{process}.x")),
            arguments(|process| format!("x{process}")),
        );
        code.add(format!("proc{callee}({located});\n"), format!("proc{callee}({plain});\n"));
    }

    fn block(&mut self, place: Place) -> Code {
        let mut code = Code::default();
        for _ in 0..self.rng.usize(..4) + 3 * usize::from(place.depth == 0) {
            self.statement(place, &mut code);
        }
        match self.rng.u8(..10) {
            0 | 1 if place.loops > 0 => {
                code.same(format!("break 'l{};\n", self.rng.usize(..place.loops)))
            }
            2 | 3 if place.loops > 0 && place.may_go_back => {
                code.same(format!("continue 'l{};\n", self.rng.usize(..place.loops)))
            }
            4 if place.depth > 0 => code.same("return;\n"),
            5..=7 if place.is_in_procedure && place.may_go_back => {
                self.call(&mut code);
                code.same("return;\n");
            }
            _ => {}
        }
        code
    }

    fn statement(&mut self, place: Place, code: &mut Code) {
        let (from, to) = self.pair();
        let (value, plain_value) = self.value(from, place);
        let inner = Place { depth: place.depth + 1, may_go_back: false, ..place };
        let in_loop = Place { loops: place.loops + 1, ..inner };
        let label = format!("'l{}: ", place.loops);
        match self.rng.u8(..if place.depth < 3 { 14 } else { 7 }) {
            0 | 1 => code.add(
                format!("p{from}.{{ note({from}, {value}); }}\n"),
                format!("note({from}, {plain_value});\n"),
            ),
            2 | 3 => code.add(
                format!("p{from}.({value}) -> p{to}.x: u64;\np{to}.{{ note({to}, x); }}\n"),
                format!("let x{to}: u64 = {plain_value};\nnote({to}, x{to});\n"),
            ),
            4 => code.add(format!("p{from} -> p{to} [{}];\n", ["A", "B"][self.rng.usize(..2)]), ""),
            5 => {
                let (back, plain_back) = self.value(to, place);
                code.add(
                    format!(
                        "(p{from}.({value}) -> p{to}.x: u64, p{to}.({back}) -> p{from}.x: u64);\n"
                    ),
                    format!("let (x{to}, x{from}): (u64, u64) = ({plain_value}, {plain_back});\n"),
                );
            }
            6 if !place.is_in_procedure => self.call(code),
            6..=9 => {
                let then = self.block(Place { may_go_back: true, ..inner });
                let mut otherwise = self.block(inner);
                if self.rng.u8(..4) == 0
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
                    code.block(&self.block(Place { may_go_back: pattern != "0", ..inner }));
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
                match self.rng.bool() {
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

/// The modules `projected{seed}` and `plain{seed}`.
pub fn both_readings(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let with_parameter: Vec<usize> = (0..PROCESSES).filter(|_| rng.u8(..3) == 0).collect();
    let list = |spell: fn(&usize) -> String| {
        with_parameter.iter().map(spell).collect::<Vec<_>>().join(", ")
    };
    let (located, plain) =
        (list(|process| format!("p{process}.x: u64")), list(|process| format!("x{process}: u64")));
    let (mut generator, mut code) = (Generator { rng, with_parameter }, Code::default());
    let top = Place { depth: 0, loops: 0, may_go_back: false, is_in_procedure: false };
    for procedure in 0..PROCEDURES {
        code.add(
            format!("def proc{procedure}({located}) "),
            format!("fn proc{procedure}({plain}) "),
        );
        code.block(&generator.block(Place { depth: 1, is_in_procedure: true, ..top }));
    }
    code.add("", "pub fn main(x0: u64, x1: u64, x2: u64, x3: u64) ");
    code.block(&generator.block(top));
    let processes: String =
        (0..PROCESSES).map(|process| format!("async fn p{process}(x: u64);\n")).collect();
    let Code { choreography, plain } = code;
    format!(
        "chorex::choreography! {{ mod projected{seed} {{\n{processes}{choreography}}} }}\nmod plain{seed} {{\nuse super::*;\n{plain}}}\n"
    )
}
