//! The module that a macro is given: its options, its processes and its other items.

use std::collections::HashMap;

use chorex_core::check::{Mode, Options};
use syn::ext::IdentExt;
use syn::{
    Attribute, Expr, FnArg, Ident, Item, ItemFn, ItemMod, Lit, LitInt, Meta, Safety, Visibility,
};

use crate::errors::Errors;
use crate::known::Known;

/// The most processes in one network, with each member of a family counted.
const MAX_PROCESSES: usize = 4096;
const GENERATED_ITEMS: [&str; 5] = ["run", "run_local", "Outputs", "CHOREOGRAPHY", "DIAGRAM"];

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
    pub items: Vec<Item>,
    pub definitions: Vec<Definition>,
    /// The module's integer constants whose values are plain to see.
    pub constants: HashMap<String, Known>,
}

/// One `async fn`: a process, or a family of processes.
pub struct Definition {
    pub name: String,
    pub replicas: Option<usize>,
    pub is_service: bool,
    pub function: ItemFn,
}

impl Definition {
    pub fn members(&self) -> usize {
        self.replicas.unwrap_or(1)
    }

    pub fn member_name(&self, member: usize) -> String {
        match self.replicas {
            Some(_) => format!("{}[{member}]", self.name),
            None => self.name.clone(),
        }
    }
}

/// An identifier as it is compared: `r#gate` is `gate`.
pub fn name_of(ident: &Ident) -> String {
    let name = ident.to_string();
    if name.starts_with("r#") { ident.unraw().to_string() } else { name }
}

/// The attribute, if any, that may remove what it is on.
pub fn conditional_attribute(attrs: &[Attribute]) -> Option<&Attribute> {
    attrs.iter().find(|attr| match &attr.meta {
        Meta::List(list) if list.path.is_ident("cfg_attr") => {
            crate::text::full(&list.tokens).contains("cfg(")
        }
        meta => meta.path().is_ident("cfg"),
    })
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
            items: Vec::new(),
            definitions: Vec::new(),
            constants: HashMap::new(),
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
            } else if option.path.is_ident("explicit_selections")
                && self.notation == Notation::Choreography
            {
                self.explicit_selections = true;
            } else {
                return Err(option.error(
                    "unknown option: there are `sync`, `max_in_flight = N`, `max_states = N` and, \
                     in `choreography!`, `explicit_selections`",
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
        if let Item::Const(constant) = &item
            && conditional_attribute(attrs).is_none()
            && let Some(value) = self.constant(&constant.expr)
        {
            self.constants.insert(name_of(ident), Known::Constant(value));
        }
        self.items.push(item);
    }

    fn constant(&self, expr: &Expr) -> Option<i128> {
        let named = |expr: &Expr| match expr {
            Expr::Path(path) => self.constants.get(&name_of(path.path.get_ident()?)).cloned(),
            _ => None,
        };
        Known::parse(expr, &named)?.value(0, &[])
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
            // Its peers still find it, so that this is the only error.
            function.sig.ident = quote::format_ident!("__{name}");
        }
        check_signature(&mut function, errors);
        let (mut replicas, mut is_service) = (None, false);
        for attr in function.attrs.extract_if(.., |attr| is_process_attribute(attr)) {
            if attr.path().is_ident("replicas") {
                replicas = Some(self.replicas(&attr, errors));
            } else if attr.path().is_ident("chorex") {
                errors.on(&attr, "`#[chorex(..)]` goes on the module");
            } else if attr.meta.require_path_only().is_ok() {
                is_service = true;
            } else {
                errors.on(&attr, "write just `#[service]`");
            }
        }
        self.definitions.push(Definition { name, replicas, is_service, function });
    }

    fn replicas(&mut self, attr: &Attribute, errors: &mut Errors) -> usize {
        let others: usize = self.definitions.iter().map(Definition::members).sum();
        let size = attr.parse_args::<Expr>().ok().filter(|size| !is_bool(size));
        let value = size.as_ref().and_then(|size| self.constant(size));
        if let (Some(size), Some(_)) = (size, value) {
            // A constant that only this names is not dead code.
            self.items.push(syn::parse_quote!(const _: () = _ = #size;));
        }
        match value {
            Some(size @ 1..) if size <= MAX_PROCESSES.saturating_sub(others) as i128 => {
                return size as usize;
            }
            Some(1..) => {
                errors.on(attr, format!("a network has at most {MAX_PROCESSES} processes"))
            }
            Some(_) => errors.on(attr, "a family has at least one member"),
            None => errors.on(
                attr,
                "the size of a family must be known to the macro: write a number, as in \
                 `#[replicas(4)]`, or a `const` declared in this module",
            ),
        }
        1
    }
}

fn is_bool(expr: &Expr) -> bool {
    matches!(expr, Expr::Lit(literal) if matches!(literal.lit, Lit::Bool(_)))
}

fn is_process_attribute(attr: &Attribute) -> bool {
    ["service", "replicas", "chorex"].iter().any(|name| attr.path().is_ident(name))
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

/// Refuses, and removes, what neither a process nor a procedure can have.
pub fn check_signature(function: &mut ItemFn, errors: &mut Errors) {
    let remove_cfg = |attrs: &mut Vec<Attribute>, errors: &mut Errors| {
        if let Some(attr) = conditional_attribute(attrs) {
            errors.on(
                attr,
                "the check cannot tell what `#[cfg]` removes\n\
                 help: put the `#[cfg]` on the whole macro call",
            );
            attrs.clear();
        }
    };
    remove_cfg(&mut function.attrs, errors);
    let signature = &mut function.sig;
    if signature.constness.is_some()
        || signature.abi.is_some()
        || !matches!(signature.safety, Safety::Default)
    {
        errors.at(
            signature.ident.span(),
            "this must be a plain `async fn`, without `const`, `unsafe` or `extern`",
        );
    }
    if let Some(variadic) = signature.variadic.take() {
        errors.on(&variadic, "an `async fn` cannot be variadic");
    }
    for mut input in std::mem::take(&mut signature.inputs) {
        match &mut input {
            FnArg::Receiver(receiver) => {
                errors.on(receiver, "there is no `self` here: pass the value by name")
            }
            FnArg::Typed(typed) => {
                remove_cfg(&mut typed.attrs, errors);
                signature.inputs.push(input);
            }
        }
    }
}

/// Whether `input` goes on with attributes, a visibility and `mod`.
pub fn is_module_next(input: syn::parse::ParseStream<'_>) -> bool {
    let ahead = input.fork();
    ahead.call(Attribute::parse_outer).is_ok()
        && ahead.parse::<Visibility>().is_ok()
        && ahead.peek(syn::Token![mod])
}
