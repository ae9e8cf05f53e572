//! The module that a macro is given: its options, its processes and its other items.

use std::collections::HashMap;

use chorex_core::check::{Mode, Options};
use chorex_core::template::Replicas;
use proc_macro2::Span;
use syn::{Attribute, Ident, Item, ItemFn, ItemMod, Lifetime, LitInt, Visibility};

use super::{Constants, check_signature};
use crate::tokens::{Errors, name_of, text};

pub const GENERATED_ITEMS: [&str; 5] = ["run", "run_local", "Outputs", "CHOREOGRAPHY", "DIAGRAM"];

/// Which macro the user wrote.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Notation {
    Network,
    Choreography,
}

pub struct Module {
    pub notation: Notation,
    pub attrs: Vec<Attribute>,
    pub vis: Visibility,
    pub name: Ident,
    pub options: Options,
    pub explicit_selections: bool,
    /// Where the option `stand_ins` is written, if it is.
    pub stand_ins: Option<Span>,
    pub items: Vec<Item>,
    pub definitions: Vec<Definition>,
    pub constants: Constants,
    /// The steps of a choreography that no run gets to, which are left out with a warning.
    pub unreached_steps: Vec<Span>,
    /// The modules that stand for those `def`s of a choreography that run as parts.
    pub nested: Vec<Module>,
    /// In such a module, the families of the choreography around it.
    pub outer_families: Vec<String>,
}

/// One `async fn`: a process, or a family of processes.
pub struct Definition {
    pub name: String,
    pub replicas: Option<Replicas>,
    pub is_service: bool,
    pub may_fail: bool,
    pub function: ItemFn,
    /// Empty in a `network!`.
    pub projection: Projection,
}

/// What the projection of a choreography knows about a body, and its Rust does not show.
#[derive(Default)]
pub struct Projection {
    /// The `async fn`s that stand for a `def`. They are procedures, whatever they contain.
    pub procedures: Vec<Ident>,
    /// The `for` loops that stand for a loop of the choreography, by their unique labels.
    pub loops: HashMap<Lifetime, LoopKind>,
}

/// How the processes of a choreography agree on the rounds of a `for`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoopKind {
    /// This process tells the others of each round, so unrolling the loop would gain nothing.
    Told,
    /// Every process counts for itself, so the loop must be unrolled.
    Counted,
}

impl Definition {
    /// How many processes it stands for, if the source states that.
    pub fn fixed_size(&self) -> Option<usize> {
        self.replicas.map_or(Some(1), Replicas::fixed)
    }
}

impl Module {
    pub fn new(source: ItemMod, notation: Notation, errors: &mut Errors) -> Self {
        let mut module = Self {
            notation,
            attrs: Vec::new(),
            vis: source.vis,
            name: source.ident,
            options: Options::default(),
            explicit_selections: false,
            stand_ins: None,
            items: Vec::new(),
            definitions: Vec::new(),
            constants: Constants::default(),
            unreached_steps: Vec::new(),
            nested: Vec::new(),
            outer_families: Vec::new(),
        };
        for attr in source.attrs {
            if !attr.path().is_ident("chorex") {
                module.attrs.push(attr);
            } else if let Err(error) = module.read_options(&attr) {
                errors.push(error);
            }
        }
        let mut functions = Vec::new();
        for item in source.content.map(|(_, items)| items).unwrap_or_default() {
            match item {
                Item::Fn(function) if function.sig.asyncness.is_some() => functions.push(function),
                item => module.add_item(item, errors),
            }
        }
        module.constants.add(module.items.iter());
        if functions.is_empty() {
            errors.at(
                module.name.span(),
                "this module has no process: write an `async fn` for each one inside it",
            );
        }
        functions.into_iter().for_each(|function| module.add_definition(function, errors));
        module
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.definitions.iter().position(|definition| definition.name == name)
    }

    pub fn is_family(&self, name: &Ident) -> bool {
        self.find(&name_of(name))
            .is_some_and(|definition| self.definitions[definition].replicas.is_some())
    }

    fn read_options(&mut self, attr: &Attribute) -> syn::Result<()> {
        attr.parse_nested_meta(|option| {
            let number =
                || option.value()?.parse::<LitInt>()?.base10_parse::<u32>().map(|n| n as usize);
            if option.path.is_ident("sync") {
                self.options.mode = Mode::Sync;
            } else if option.path.is_ident("max_in_flight") {
                self.options.max_in_flight = number()?;
            } else if option.path.is_ident("max_states") {
                self.options.max_states = number()?;
            } else if option.path.is_ident("stand_ins") {
                self.stand_ins = option.path.get_ident().map(Ident::span);
            } else if option.path.is_ident("explicit_selections")
                && self.notation == Notation::Choreography
            {
                self.explicit_selections = true;
            } else {
                return Err(option.error(
                    "unknown option: there are `sync`, `max_in_flight = N`, `max_states = N`, \
                     `stand_ins` and, in `choreography!`, `explicit_selections`",
                ));
            }
            Ok(())
        })
    }

    fn add_item(&mut self, item: Item, errors: &mut Errors) {
        let (attrs, ident) = match &item {
            Item::Fn(item) => (&item.attrs, &item.sig.ident),
            Item::Const(item) => (&item.attrs, &item.ident),
            Item::Static(item) => (&item.attrs, &item.ident),
            Item::Struct(item) => (&item.attrs, &item.ident),
            Item::Enum(item) => (&item.attrs, &item.ident),
            Item::Type(item) => (&item.attrs, &item.ident),
            _ => return self.items.push(item),
        };
        if refuse_generated_name(ident, errors) {
            return;
        }
        if let Some(attr) = attrs.iter().find(|attr| is_process_attribute(attr)) {
            return errors.on(attr, "this belongs on a process, which is an `async fn`");
        }
        self.items.push(item);
    }

    fn add_definition(&mut self, mut function: ItemFn, errors: &mut Errors) {
        let ident = function.sig.ident.clone();
        let name = name_of(&ident);
        if self.find(&name).is_some() {
            let message =
                format!("there is already a process named `{name}`: give this one another name");
            return errors.at(ident.span(), message);
        }
        if refuse_generated_name(&ident, errors) {
            // Only the function is renamed. Its peers still find it, so no other error follows.
            function.sig.ident = quote::format_ident!("__{name}");
        }
        check_signature(&mut function, errors);
        let (mut replicas, mut is_service, mut may_fail) = (None, false, false);
        for attr in function.attrs.extract_if(.., |attr| is_process_attribute(attr)) {
            if attr.path().is_ident("replicas") {
                replicas = Some(self.replicas(&attr, errors));
            } else if attr.path().is_ident("chorex") {
                errors.on(&attr, "`#[chorex(..)]` goes on the module");
            } else if attr.meta.require_path_only().is_err() {
                errors.on(&attr, format!("write just `#[{}]`", text::full(attr.path())));
            } else if attr.path().is_ident("may_fail") {
                may_fail = true;
            } else {
                is_service = true;
            }
        }
        let projection = Projection::default();
        let definition = Definition { name, replicas, is_service, may_fail, function, projection };
        self.definitions.push(definition);
    }
}

fn is_process_attribute(attr: &Attribute) -> bool {
    ["service", "replicas", "may_fail", "chorex"].iter().any(|name| attr.path().is_ident(name))
}

fn refuse_generated_name(ident: &Ident, errors: &mut Errors) -> bool {
    let is_taken = GENERATED_ITEMS.contains(&name_of(ident).as_str());
    if is_taken {
        errors.at(
            ident.span(),
            format!("the macro generates an item named `{ident}`: choose another name"),
        );
    }
    is_taken
}
