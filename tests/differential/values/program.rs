//! A small language of flags and counters, and how it is written in Rust.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    Flag,
    Other,
    /// An element of an array of two flags.
    Element(usize),
    Count,
    /// An `Option`: 1 stands for `Some`.
    Maybe,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Literal(i32),
    Read(Variable),
    /// The process's argument, which never changes.
    Input,
    /// A condition that may go either way each time.
    Toss,
    CountIs(i32),
    CountAbove(i32),
    CountPlusOne,
    IsSome,
    AnyElement,
    Not(Box<Expr>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
}

/// A way to write a variable other than by assigning it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Disguise {
    None,
    Borrow,
    RefMut,
    Method,
    Closure,
    Macro,
    LocalMacro,
    Pointer,
}

impl Disguise {
    pub const ALL: [Self; 8] = {
        use Disguise::*;
        [None, Borrow, RefMut, Method, Closure, Macro, LocalMacro, Pointer]
    };
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Stmt {
    /// Sends a variable, or a value that does not matter.
    Send(Option<Variable>),
    Receive(Option<Variable>),
    Assign(Variable, Expr, Disguise),
    If(Expr, Vec<Stmt>, Vec<Stmt>),
    /// `while count > 0 { count -= 1; .. }`.
    Drain(Vec<Stmt>),
    /// `for _ in 0..count { .. }`.
    Repeat(Vec<Stmt>),
}

pub fn type_of(variable: Option<Variable>) -> &'static str {
    match variable {
        None => "char",
        Some(Variable::Count) => "i32",
        Some(Variable::Maybe) => "Option<u8>",
        Some(_) => "bool",
    }
}

fn name(variable: Variable) -> String {
    match variable {
        Variable::Element(index) => format!("array[{index}]"),
        _ => format!("{variable:?}").to_lowercase(),
    }
}

fn expr(value: &Expr) -> String {
    match value {
        Expr::Literal(value) => value.to_string(),
        Expr::Read(variable) => name(*variable),
        Expr::Input => "input".to_owned(),
        Expr::Toss => "toss(&mut coins)".to_owned(),
        Expr::CountIs(value) => format!("count == {value}"),
        Expr::CountAbove(value) => format!("count > {value}"),
        Expr::CountPlusOne => "count + 1".to_owned(),
        Expr::IsSome => "maybe.is_some()".to_owned(),
        Expr::AnyElement => "array.iter().any(|flag| *flag)".to_owned(),
        Expr::Not(inner) => format!("!({})", expr(inner)),
        Expr::And(left, right) => format!("({} && {})", expr(left), expr(right)),
        Expr::Or(left, right) => format!("({} || {})", expr(left), expr(right)),
    }
}

fn assignment(variable: Variable, value: &Expr, disguise: Disguise) -> String {
    let value = match (type_of(Some(variable)), value) {
        ("bool", Expr::Literal(truth)) => (*truth == 1).to_string(),
        ("Option<u8>", Expr::Literal(is_some)) => ["None", "Some(7)"][*is_some as usize].to_owned(),
        _ => expr(value),
    };
    let name = name(variable);
    let write = match disguise {
        Disguise::None => return format!("{name} = {value};"),
        Disguise::Borrow => format!("let borrowed = &mut {name}; *borrowed = new;"),
        Disguise::RefMut => format!("match {name} {{ ref mut own => *own = new }}"),
        Disguise::Method => format!("{name}.clone_from(&new);"),
        Disguise::Closure => format!("let mut write = || {name} = new; write();"),
        Disguise::Macro => format!("set!({name}, new);"),
        Disguise::LocalMacro => {
            format!("macro_rules! write {{ () => {{ {name} = new }} }} {name} = !new; write!();")
        }
        Disguise::Pointer => {
            format!("let pointer = &raw mut {name}; {name} = !new; unsafe {{ *pointer = new }};")
        }
    };
    format!("{{ let new = {value}; {write} }}")
}

fn block(peer: &str, stmts: &[Stmt]) -> String {
    let lines = stmts.iter().map(|stmt| match stmt {
        Stmt::Send(sent) => {
            format!("{peer}.send::<{}>({});", type_of(*sent), sent.map_or("'x'".to_owned(), name))
        }
        Stmt::Receive(into) => {
            format!("{} = {peer}.recv::<{}>();", into.map_or("_".to_owned(), name), type_of(*into))
        }
        Stmt::Assign(variable, value, disguise) => assignment(*variable, value, *disguise),
        Stmt::If(Expr::IsSome, then, otherwise) => {
            format!(
                "match maybe {{ Some(_) => {} None => {} }}",
                block(peer, then),
                block(peer, otherwise)
            )
        }
        Stmt::If(test, then, otherwise) => {
            format!("if {} {} else {}", expr(test), block(peer, then), block(peer, otherwise))
        }
        Stmt::Drain(body) => format!("while count > 0 {{ count -= 1; {} }}", block(peer, body)),
        Stmt::Repeat(body) => format!("for _ in 0..count {}", block(peer, body)),
    });
    format!("{{\n{}\n}}", lines.collect::<Vec<_>>().join("\n"))
}

pub fn process(name: &str, peer: &str, body: &[Stmt]) -> String {
    format!(
        "async fn {name}(input: bool, mut coins: u32) {{\n\
         let (mut flag, mut other, mut count) = (false, true, 1);\n\
         let (mut array, mut maybe) = ([false; 2], None::<u8>);\n{}\n}}\n",
        block(peer, body)
    )
}
