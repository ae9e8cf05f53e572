//! Finds the type of a message from what its ends state.

use chorex_core::Site;
use chorex_core::template::Audience;
use syn::{Item, Type};

use crate::lower::program::{Communication, Operation, Program};
use crate::parse::Module;
use crate::tokens::{Errors, text, types};

/// What a variant of a lane's enum carries.
#[derive(Clone)]
pub enum Payload {
    /// A bare label.
    None,
    Fixed(Box<Type>),
    /// A type that mentions generic parameters, as each end writes it.
    Generic {
        sender: Box<Type>,
        receiver: Box<Type>,
    },
    /// A type that an error has been reported for.
    Unknown,
}

/// A send, a receive, or one label of a selection or an offer.
pub struct End<'a> {
    pub site: Site,
    pub communication: &'a Communication,
    pub label: Option<String>,
    /// Whether some run uses it.
    pub is_used: bool,
}

/// The label and the type as text. Classes with the same signature share a variant.
fn signature(label: Option<&str>, payload: &Payload) -> String {
    let ty = match payload {
        Payload::None => String::new(),
        Payload::Fixed(ty) => text::full(ty),
        Payload::Generic { sender, receiver } => {
            format!("{} -> {}", text::full(sender), text::full(receiver))
        }
        Payload::Unknown => "?".to_owned(),
    };
    format!("{}({ty})", label.unwrap_or_default())
}

pub struct PayloadFinder<'a> {
    module: &'a Module,
    program: &'a Program,
    errors: &'a mut Errors,
    /// After another error, the classes are incomplete and a missing type means nothing.
    may_complain: bool,
}

impl<'a> PayloadFinder<'a> {
    pub fn new(module: &'a Module, program: &'a Program, errors: &'a mut Errors) -> Self {
        Self { module, program, may_complain: errors.is_empty(), errors }
    }

    /// The signature and the payload of the variant for a class.
    pub fn variant(&mut self, ends: &[&End<'_>]) -> Option<(String, Payload)> {
        let payload = self.payload(ends)?;
        let mut signature = signature(ends[0].label.as_deref(), &payload);
        let generic_ends = ends.iter().filter(|end| end.communication.generic_type.is_some());
        let mut procedures = generic_ends.filter_map(|end| self.program.site(end.site).procedure);
        // A generic procedure knows the type by another name, so the lane is generic over it.
        Some(match (payload, procedures.next()) {
            (Payload::Fixed(ty), Some(procedure)) => {
                signature += &format!(" in {}", self.program.procedures[procedure].name);
                (signature, Payload::Generic { sender: ty.clone(), receiver: ty })
            }
            (payload, _) => (signature, payload),
        })
    }

    /// Whether `owner` is a generic enum without its arguments, as in `Option::Some(value)`.
    fn lacks_arguments(&self, owner: &Type) -> bool {
        let Type::Path(path) = owner else { return false };
        let Some(name) = path.path.get_ident() else { return false };
        let declared = self.module.items.iter().find_map(|item| match item {
            Item::Enum(item) if item.ident == *name => Some(&item.generics),
            _ => None,
        });
        declared.map_or(name == "Option", |generics| {
            generics.type_params().any(|parameter| parameter.default.is_none())
        })
    }

    /// The payload of a class, whose receivers come first: their type is the one that counts, so
    /// that rustc blames the sender's expression.
    fn payload(&mut self, ends: &[&End<'_>]) -> Option<Payload> {
        let annotations =
            ends.iter().filter_map(|&end| Some((end, end.communication.annotation.as_ref()?)));
        let labels = ends
            .iter()
            .flat_map(|&end| end.communication.labels.iter().map(move |label| (end, label)));
        let labels = labels.filter(|(end, label)| Some(&label.name) == end.label.as_ref());
        let owners = labels.clone().filter_map(|(end, label)| Some((end, label.owner.as_ref()?)));
        let owners = owners.filter(|(_, owner)| !self.lacks_arguments(owner));
        let stated: Vec<(&End<'_>, &Type)> =
            annotations.chain(owners).filter(|(_, ty)| !types::has_gaps(ty)).collect();
        let Some(&(_, first)) = stated.first() else {
            return match &ends[0].label {
                Some(_) if !labels.clone().any(|(_, label)| label.needs_value) => {
                    Some(Payload::None)
                }
                None if self.may_complain && !ends[0].is_used => None,
                None if let Some(ty) =
                    ends.iter().find_map(|end| end.communication.literal_type.as_ref()) =>
                {
                    Some(Payload::Fixed(Box::new(ty.clone())))
                }
                _ => Some(self.unstated(ends)),
            };
        };
        if !stated.iter().any(|&(end, ty)| self.is_generic(end, ty)) {
            return Some(Payload::Fixed(Box::new(types::made_static(first).0)));
        }
        let view = |outgoing: bool| {
            let (from, to) = self.program.direction(ends[0].site);
            let generics =
                &self.module.definitions[if outgoing { from } else { to }].function.sig.generics;
            let own = stated
                .iter()
                .find(|(end, _)| end.communication.operation.is_outgoing() == outgoing);
            let borrowed = stated.iter().find(|&&(end, ty)| {
                types::mentioned(self.generics(end), ty).len()
                    == types::mentioned(generics, ty).len()
            });
            own.or(borrowed).map(|(_, ty)| Box::new(types::made_static(ty).0))
        };
        match (view(true), view(false)) {
            (Some(sender), Some(receiver)) => Some(Payload::Generic { sender, receiver }),
            (sender, _) => {
                let lacking = ends
                    .iter()
                    .find(|end| end.communication.operation.is_outgoing() == sender.is_none());
                if let (Some(end), true) = (lacking, self.may_complain) {
                    let message = format!(
                        "the other end of this message has the generic type `{}`, so this end \
                         must state its own\nhelp: write {}, and give this process a type \
                         parameter if it needs one",
                        text::full(first),
                        self.annotated(end)
                    );
                    self.errors.at(self.program.site(end.site).extent, message);
                }
                // An end that no run reaches has no other end to agree with.
                let alone = Box::new(types::made_static(first).0);
                Some(match lacking {
                    None if self.may_complain && sender.is_some() => {
                        Payload::Generic { sender: alone, receiver: unit() }
                    }
                    None if self.may_complain => {
                        Payload::Generic { sender: unit(), receiver: alone }
                    }
                    _ => Payload::Unknown,
                })
            }
        }
    }

    fn generics(&self, end: &End<'_>) -> &syn::Generics {
        &self.module.definitions[self.program.site(end.site).definition].function.sig.generics
    }

    fn is_generic(&self, end: &End<'_>, ty: &Type) -> bool {
        !types::mentioned(self.generics(end), ty).is_empty()
    }

    fn unstated(&mut self, ends: &[&End<'_>]) -> Payload {
        if self.may_complain {
            let (here, there) = (ends[0], ends[ends.len() - 1]);
            let mut message = format!(
                "nothing states the type of this message\nhelp: write {} {}",
                self.annotated(here),
                if self.is_typed_by_calls(here) { "that leads here" } else { "here" }
            );
            if here.site != there.site {
                message += &format!(
                    ", or {} {} line {}",
                    self.annotated(there),
                    if self.is_typed_by_calls(there) { "that leads to" } else { "on" },
                    self.program.site(there.site).extent.line()
                );
            }
            self.errors.at(self.program.site(here.site).extent, message);
        }
        Payload::Unknown
    }

    /// Whether it is in a generic procedure, whose calls give it its type.
    fn is_typed_by_calls(&self, end: &End<'_>) -> bool {
        end.communication.generic_type.is_some() && self.program.site(end.site).procedure.is_some()
    }

    /// The communication with a type written on it.
    fn annotated(&self, end: &End<'_>) -> String {
        let head = &end.communication.method_text;
        if let (Some(_), Some(procedure)) =
            (&end.communication.generic_type, self.program.site(end.site).procedure)
        {
            let name = &self.program.procedures[procedure].name;
            let name = name.split("_copy_").next().unwrap_or(name);
            return format!("`{name}::<T>(..)` in each call");
        }
        match (end.communication.operation, &end.communication.peers.audience) {
            (Operation::Receive, Audience::Only | Audience::Member(_) | Audience::Held(_))
                if !end.communication.is_stream =>
            {
                format!("`{head}::<T>()` or `let value: T = {head}()`")
            }
            (operation, _) => {
                format!("`{head}::<T>({})`", if operation.is_outgoing() { ".." } else { "" })
            }
        }
    }
}

fn unit() -> Box<Type> {
    Box::new(syn::parse_quote!(()))
}
