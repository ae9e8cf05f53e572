//! Has core unroll the program into a network and check it, and words the errors of unrolling.

use std::collections::{HashMap, HashSet};

use chorex_core::Site;
use chorex_core::check::Analysis;
use chorex_core::template::{
    self, Checked, IndexFault, MAX_NODES, MAX_UNROLLED_ROUNDS, Model, Question, Texts, Type,
    UnrollError, Value,
};

use super::sure_types::SureTypes;
use super::values;
use crate::lower::program::{Communication, Program};
use crate::parse::Module;
use crate::tokens::{Errors, text, types};

pub fn check(module: &Module, program: &Program, errors: &mut Errors) -> Option<Checked> {
    let report = |faults: Vec<UnrollError>| {
        faults.iter().for_each(|fault| report(module, program, fault, errors));
    };
    let types = SureTypes::new(module, program);
    let well_typed = |model: &Model, analysis: &Analysis| types.agree(model, analysis);
    template::check(&program.template, &RustTexts::new(program), &module.options, well_typed)
        .map_err(report)
        .ok()
}

fn report(module: &Module, program: &Program, error: &UnrollError, errors: &mut Errors) {
    match *error {
        UnrollError::TooLarge { definition } => {
            let message = format!(
                "the network has more than {MAX_NODES} steps once its loops are unrolled and its \
                 procedures inlined\nhelp: use a stream (`send_all` and `recv_all`) or a loop \
                 that selects `More` and `Done` in place of a long `for` over a range"
            );
            errors.at(module.definitions[definition].function.sig.ident.span(), message);
        }
        UnrollError::BadIndex { site, ref process, fault } => {
            let family = &module.definitions[program.communication(site).peers.definition];
            let (name, last) = (&family.name, family.members() - 1);
            let problem = match fault {
                // A `usize` that has wrapped is shown as the negative number that it was.
                IndexFault::OutOfRange(index) => format!(
                    "this index is {}, but the members of `{name}` are numbered 0 to {last}",
                    index as i64
                ),
                IndexFault::Itself => format!(
                    "this is `{process}` itself, and a process cannot communicate with \
                     itself\nhelp: leave this member out with a condition on `{name}.index()`"
                ),
                IndexFault::Unknown => format!(
                    "this index cannot be worked out: it divides by zero, overflows, or comes \
                     from a loop of more than {MAX_UNROLLED_ROUNDS} rounds"
                ),
            };
            errors.at(program.site(site).extent, format!("in `{process}` {problem}"));
        }
    }
}

struct RustTexts<'a> {
    program: &'a Program,
    tags: HashMap<Site, String>,
}

impl<'a> RustTexts<'a> {
    fn new(program: &'a Program) -> Self {
        let mut value_types: HashMap<(usize, usize), HashSet<String>> = HashMap::new();
        for (site, _, communication) in program.communications() {
            let written = communication.annotation.iter().filter(|_| communication.carries_value());
            value_types.entry(program.direction(site)).or_default().extend(written.map(text::full));
        }
        let tags = program.communications().filter_map(|(site, _, communication)| {
            let has_one_type = communication.carries_value()
                && communication.generic_type.is_none()
                && value_types[&program.direction(site)].len() <= 1;
            Some((site, tag(site, communication).filter(|_| !has_one_type)?))
        });
        Self { program, tags: tags.collect() }
    }
}

/// The check takes equal steps for one, and their messages then get one type. A tag keeps steps
/// apart whose types may differ: it is the written type, or else unique to the site.
fn tag(site: Site, communication: &Communication) -> Option<String> {
    let Communication { annotation, labels, generic_type, .. } = communication;
    let owners = labels.iter().filter_map(|label| label.owner.as_ref());
    let written: Vec<String> = annotation.iter().chain(owners).map(text::full).collect();
    let has_no_payload = !labels.is_empty() && labels.iter().all(|label| !label.needs_value);
    match (written.is_empty(), annotation.as_ref().is_some_and(types::has_gaps)) {
        _ if generic_type.is_some() => Some(format!("site {}", site.index())),
        (true, _) if has_no_payload => None,
        (false, false) => Some(written.join(" | ")),
        _ => Some(format!("site {}", site.index())),
    }
}

impl Texts for RustTexts<'_> {
    fn condition(&self, site: Site) -> &str {
        &self.program.site(site).text
    }

    fn question(&self, question: Question) -> String {
        values::question_text(self.program, question)
    }

    fn value(&self, value: Value) -> String {
        values::value_text(self.program, value, Type::Other)
    }

    fn sent(&self, site: Site) -> &str {
        &self.program.communication(site).value_text
    }

    fn tag(&self, site: Site) -> Option<&str> {
        self.tags.get(&site).map(String::as_str)
    }
}
