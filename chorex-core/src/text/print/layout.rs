//! Writes a graph as indented text, for both printers.
//!
//! Text is a tree, so a point that several edges lead to is written once, as a procedure, and each
//! of those edges becomes a call.

use std::fmt::{self, Formatter};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::spelling;

/// Deeper nesting is not indented further, or the text would grow with the square of the depth.
const DEEPEST_INDENT: &str = "                                                                ";

/// Part of how one point of the graph is written.
pub(super) enum Piece {
    /// A line, this many levels deeper than the point itself.
    Line(usize, String),
    /// Another point, this many levels deeper.
    Point(usize, usize),
    /// More text for the end of the line before.
    Suffix(&'static str),
}

/// A behaviour or a choreography. Its points are numbered.
pub(super) trait Printable {
    fn successor(&self, point: usize, index: usize) -> Option<usize>;

    /// Whether `point` only leads on to its successor.
    fn is_call(&self, point: usize) -> bool;

    /// The procedure that `point` calls, if it has a name.
    fn called(&self, point: usize) -> Option<&str>;

    /// Describes a point that is no call.
    fn describe(&self, point: usize, layout: &Layout, pieces: &mut Vec<Piece>);
}

/// The procedures of one graph.
pub(super) struct Layout {
    entry: usize,
    /// Where each procedure starts, in the order of first use.
    starts: Vec<usize>,
    names: FxHashMap<usize, String>,
}

impl Layout {
    /// Makes a procedure of each point that has several entries or is called by name.
    pub(super) fn new(graph: &dyn Printable, entry: usize) -> Self {
        let mut entries = FxHashMap::<usize, u32>::default();
        let mut given_names = FxHashMap::default();
        let (mut order, mut pending) = (Vec::new(), vec![entry]);
        while let Some(point) = pending.pop() {
            let count = entries.entry(point).or_default();
            *count += 1;
            if *count == 1 {
                order.push(point);
                let first = pending.len();
                pending.extend((0..).map_while(|index| graph.successor(point, index)));
                if let Some(name) = graph.called(point) {
                    given_names.entry(pending[first]).or_insert(name);
                }
                pending[first..].reverse();
            }
        }
        order.retain(|point| {
            given_names.contains_key(point)
                || entries[point] > 1 && graph.successor(*point, 0).is_some()
        });

        let mut taken: FxHashSet<String> = ["fail", "busy"].map(String::from).into_iter().collect();
        let mut names = FxHashMap::default();
        for point in &order {
            if let Some(&given) = given_names.get(point)
                && taken.insert(given.to_owned())
            {
                let quote = !spelling::is_word(given) || spelling::is_keyword(given);
                names.insert(*point, spelling::quoted_if(quote, given).to_string());
            }
        }
        let mut fresh = (0..).map(procedure_name).filter(|name| !taken.contains(name));
        for &point in &order {
            names.entry(point).or_insert_with(|| fresh.next().unwrap_or_default());
        }
        Self { entry, starts: order, names }
    }

    /// The procedure that starts at `point`. Any other point is written out where it is used.
    pub(super) fn name(&self, point: usize) -> Option<&str> {
        self.names.get(&point).map(String::as_str)
    }

    /// Writes the procedures and `main`, each on new lines, `depth` levels deep.
    pub(super) fn write(
        &self,
        graph: &dyn Printable,
        depth: usize,
        f: &mut Formatter,
    ) -> fmt::Result {
        for &start in &self.starts {
            write!(f, "{}def {} {{", indent(depth), self.names[&start])?;
            self.write_body(graph, start, true, depth, f)?;
        }
        write!(f, "{}main {{", indent(depth))?;
        self.write_body(graph, self.entry, false, depth, f)
    }

    /// With `defining`, `start` is written out although it has a name.
    fn write_body(
        &self,
        graph: &dyn Printable,
        start: usize,
        mut defining: bool,
        depth: usize,
        f: &mut Formatter,
    ) -> fmt::Result {
        let mut pending = vec![Piece::Point(depth + 1, start)];
        let mut first_line = true;
        while let Some(piece) = pending.pop() {
            match piece {
                Piece::Suffix(text) => f.write_str(text)?,
                Piece::Line(_, text) if first_line && pending.is_empty() => {
                    return writeln!(f, " {text} }}");
                }
                Piece::Line(depth, text) => {
                    first_line = false;
                    f.write_str("\n")?;
                    f.write_str(indent(depth))?;
                    f.write_str(&text)?;
                }
                Piece::Point(depth, point) => match self.names.get(&point) {
                    Some(name) if !defining => pending.push(Piece::Line(depth, name.clone())),
                    _ if graph.is_call(point) => {
                        pending.extend(graph.successor(point, 0).map(|to| Piece::Point(depth, to)));
                    }
                    _ => {
                        let first = pending.len();
                        graph.describe(point, self, &mut pending);
                        pending[first..].reverse();
                        for piece in &mut pending[first..] {
                            if let Piece::Line(deeper, _) | Piece::Point(deeper, _) = piece {
                                *deeper += depth;
                            }
                        }
                    }
                },
            }
            defining = false;
        }
        writeln!(f, "\n{}}}", indent(depth))
    }
}

fn indent(depth: usize) -> &'static str {
    &DEEPEST_INDENT[..DEEPEST_INDENT.len().min(2 * depth)]
}

/// `X`, `Y`, `Z`, `X4`, `X5`, ...
pub(crate) fn procedure_name(number: usize) -> String {
    ["X", "Y", "Z"].get(number).map_or_else(|| format!("X{}", number + 1), |&name| name.to_owned())
}

/// Describes a conditional. `test` gives the text between `if` and `then` of a point that is
/// one, so that a chain of `else if` stays at one depth.
pub(super) fn describe_conditional(
    graph: &dyn Printable,
    mut point: usize,
    test: &dyn Fn(usize) -> Option<String>,
    layout: &Layout,
    pieces: &mut Vec<Piece>,
) {
    let mut keyword = "if";
    while let Some(text) = test(point).filter(|_| keyword == "if" || layout.name(point).is_none()) {
        pieces.push(Piece::Line(0, format!("{keyword} {text} then")));
        pieces.extend(graph.successor(point, 0).map(|then| Piece::Point(1, then)));
        point = graph.successor(point, 1).expect("a conditional has two branches");
        while graph.is_call(point) && layout.name(point).is_none() {
            point = graph.successor(point, 0).expect("a call leads somewhere");
        }
        keyword = "else if";
    }
    pieces.extend([Piece::Line(0, "else".to_owned()), Piece::Point(1, point)]);
}
