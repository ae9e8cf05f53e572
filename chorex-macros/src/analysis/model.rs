//! Has core unroll the program into networks and check them.

use std::collections::{HashMap, HashSet};

use chorex_core::Site;
use chorex_core::check::{Mode, Options, Traffic};
use chorex_core::template::{self, Accepted, Model, Question, Texts, Type, Value};

use super::sure_types::SureTypes;
use super::{refusals, values};
use crate::lower::program::{Communication, Program};
use crate::parse::Module;
use crate::tokens::{Errors, text, types};

pub fn check(module: &Module, program: &Program, errors: &mut Errors) -> Option<Accepted> {
    let types = SureTypes::new(module, program);
    let well_typed = |model: &Model, traffic: &Traffic| types.agree(model, traffic);
    let texts = RustTexts::new(program);
    let mut check = |options: &Options| {
        template::check(&program.template, &texts, options, well_typed)
            .map_err(|refusal| refusals::report(module, program, options, refusal, errors))
            .ok()
    };
    let accepted = check(&module.options)?;
    let has_races = accepted.cases.iter().any(|case| case.model.network.has_races());
    if module.options.mode == Mode::Async || !has_races {
        return Some(accepted);
    }
    // A run's links have queues even under `sync`, and a queue can change who wins a race.
    let mut queued = module.options.clone();
    queued.mode = Mode::Async;
    check(&queued)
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
