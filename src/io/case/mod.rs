//! A case is read from JSON or from a deck, may be changed by `--set`, and builds a simulation.

mod adapt;
mod boundaries;
mod build;
mod coupling;
mod domain;
mod examples;
mod expect;
mod groups;
mod heat;
mod json;
mod mesh;
mod mesh_input;
mod meshing;
mod models;
mod motion;
mod output;
mod parse;
mod reference;
mod regions;
mod settings;
mod structures;
mod surfaces;
mod turbulence;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value as Json;

use crate::foundation::error::{Error, ErrorKind, Result};
use crate::foundation::text;
use crate::io::deck::{Deck, Translation};
pub use examples::Example;
use json::Source;
use settings::Settings;

/// The size limit of a case file, in bytes.
const MAX_SIZE: u64 = 2 << 20;

/// When the first key of a pair is set from outside the file, it removes the keys that it excludes.
const EXCLUSIVE_KEYS: [(&str, &[&str]); 5] = [
    ("time.step", &["time.cfl", "time.accuracy", "time.max_step"]),
    ("time.cfl", &["time.step", "time.accuracy"]),
    ("time.accuracy", &["time.step", "time.cfl"]),
    ("time.steady", &["time.end", "time.step", "time.cfl", "time.accuracy", "time.max_step"]),
    ("time.end", &["time.steady", "time.tolerance", "time.max_steps"]),
];

/// Everything that describes a run, as `case.json` gives it.
#[derive(Clone, Debug)]
pub struct Case {
    origin: Origin,
    json: Json,
    pub(crate) settings: Arc<Settings>,
    files: Vec<PathBuf>,
}

/// Where the settings came from.
#[derive(Clone, Debug)]
struct Origin {
    source: Arc<Source>,
    directory: PathBuf,
    /// If the settings came from a deck, this is its translation.
    deck: Option<Arc<Translation>>,
    /// These keys were set from outside the file.
    changed: Vec<String>,
}

impl Origin {
    /// Adds to an error the place of the setting that it blames: a line of the file or the deck, or a
    /// `--set`.
    fn locate(&self, error: Error) -> Error {
        let Some(setting) = error.setting().filter(|_| error.kind() == ErrorKind::Input) else {
            return error;
        };
        let is_new = || self.deck.is_none() && !self.source.has(setting);
        let changed = self.changed.iter().rfind(|key| {
            json::within(setting, key).is_some() || json::within(key, setting).is_some() && is_new()
        });
        let place = match (changed, &self.deck) {
            (Some(key), _) => format!("--set {key}"),
            (None, None) => self.source.locate(setting),
            (None, Some(deck)) => {
                let enclosing = deck.places.iter().rfind(|(key, _)| json::within(setting, key).is_some());
                enclosing.map_or(&self.source.name, |(_, place)| place).clone()
            }
        };
        error.at(place)
    }

    /// Applies changes of the form `key.path=JSON`, and reads the settings.
    fn case(mut self, mut json: Json, changes: &[impl AsRef<str>]) -> Result<Case> {
        let first = self.changed.len();
        for change in changes.iter().map(AsRef::as_ref) {
            let well_formed = |(key, _): &(&str, &str)| !key.trim().is_empty() && key.split('.').count() < 64;
            let Some((key, text)) = change.split_once('=').filter(well_formed) else {
                return Err(Error::input(format!(
                    "\"{}\" is not of the form key=value",
                    text::excerpt(change)
                ))
                .with_help("for example: --set time.end=2"));
            };
            let (key, place) = (key.trim(), format!("--set {key}"));
            // A shell removes quotes, so a bare word or formula is taken as a string.
            let value = match Source::new(place.clone(), text).parse() {
                Err(error) if text.trim_start().starts_with(['{', '[', '"']) => return Err(error),
                parsed => parsed.unwrap_or_else(|_| text.into()),
            };
            let excluded = EXCLUSIVE_KEYS
                .iter()
                .filter(|(setting, _)| *setting == key && !matches!(value, Json::Null | Json::Bool(false)));
            for excluded_key in excluded
                .flat_map(|(_, excluded)| *excluded)
                .filter(|excluded_key| !self.changed[first..].iter().any(|key| key == *excluded_key))
            {
                json::assign(&mut json, excluded_key, Json::Null)?;
            }
            json::assign(&mut json, key, value).map_err(|error| error.at(place))?;
            self.changed.push(key.into());
        }
        let attachments = self.deck.as_ref().map(|deck| deck.meshes.clone()).unwrap_or_default();
        let (settings, files) = parse::settings(&json, &self.directory, attachments)
            .map_err(|error| self.locate(error.about("")))?;
        Ok(Case { origin: self, json, settings: Arc::new(settings), files })
    }
}

impl Case {
    /// Reads a JSON file, an LS-DYNA deck, or the `case.json` of a directory.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &[""; 0])
    }

    /// Reads a case with some settings changed, each given as `key.path=JSON`.
    pub fn load_with(path: impl AsRef<Path>, changes: &[impl AsRef<str>]) -> Result<Self> {
        let path = path.as_ref();
        let file = if path.is_dir() { path.join("case.json") } else { path.into() };
        if Deck::is_deck(&file) {
            return Self::from_deck(&Deck::read(file, &[""; 0])?, changes);
        }
        let bytes = text::to_eight_bit(text::read_bytes(&file, MAX_SIZE)?);
        let is_unicode = str::from_utf8(&bytes).is_ok();
        let mut source = Source::new(file.display().to_string(), &text::decode(bytes));
        source.is_unicode = is_unicode;
        Self::from_source(source, file.parent().unwrap_or(Path::new("")), changes)
    }

    /// Translates a deck, with some settings changed. The error names all that the deck needs and icfd lacks.
    pub fn from_deck(deck: &Deck, changes: &[impl AsRef<str>]) -> Result<Self> {
        let (translation, path) = (deck.translation()?, deck.path());
        let origin = Origin {
            source: Arc::new(Source::new(path.display().to_string(), "")),
            directory: path.parent().unwrap_or(Path::new("")).into(),
            deck: Some(Arc::new(translation.clone())),
            changed: Vec::new(),
        };
        origin.case(translation.json.clone(), changes)
    }

    /// Reads a case from text. Its paths are relative to `directory`.
    pub fn from_json(text: &str, directory: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(Source::new("case".into(), text), directory.as_ref(), &[""; 0])
    }

    fn from_source(source: Source, directory: &Path, changes: &[impl AsRef<str>]) -> Result<Self> {
        let json = source.parse()?;
        Origin { source: Arc::new(source), directory: directory.into(), deck: None, changed: Vec::new() }
            .case(json, changes)
    }

    /// The same case with some settings changed, each given as `key.path=JSON`. `null` removes a key.
    pub fn with(&self, changes: &[impl AsRef<str>]) -> Result<Self> {
        self.origin.clone().case(self.json.clone(), changes)
    }

    /// The title, or else the name of the directory.
    pub fn title(&self) -> String {
        let folder = || {
            Some(self.origin.directory.join(".").canonicalize().ok()?.file_name()?.to_string_lossy().into())
        };
        self.settings.title.clone().or_else(folder).unwrap_or_default().replace(char::is_control, " ")
    }

    /// Where results go by default: `results`, beside the case file.
    pub fn results_directory(&self) -> PathBuf {
        self.origin.directory.join("results")
    }

    /// Whether `expect` has any entry.
    pub fn has_expectations(&self) -> bool {
        !self.settings.expect.is_empty()
    }

    pub(crate) fn json(&self) -> &Json {
        &self.json
    }

    /// Returns a checksum of each mesh of a deck, since no file holds those meshes.
    pub(crate) fn deck_mesh_checksums(&self) -> impl Iterator<Item = u32> {
        self.origin.deck.iter().flat_map(|deck| deck.meshes.values()).map(|mesh| {
            let mut bytes = Vec::new();
            crate::data::mesh::gmsh::write_raw(mesh, &mut bytes).ok();
            crc32fast::hash(&bytes)
        })
    }

    /// Returns the files that the case names.
    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.files
    }

    pub(crate) fn locate(&self, error: Error) -> Error {
        self.origin.locate(error)
    }

    /// Lists what looks like a mistake, though the case can run.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let unused = self
            .unused_parameters()
            .map(|name| format!("the parameter \"{name}\" was set, but no formula uses it"));
        let of_deck = self.origin.deck.iter().flat_map(|deck| deck.warnings.clone());
        unused.chain(of_deck).chain(self.origin.source.encoding_warning().map(String::from)).collect()
    }

    /// Lists the parameters that were set from outside the file but that no formula uses. They are most
    /// likely misspelt.
    pub(crate) fn unused_parameters(&self) -> impl Iterator<Item = &str> {
        fn uses(json: &Json, name: &str) -> bool {
            let mentions =
                |text: &str| crate::foundation::expression::names_in(text).any(|word| word == name);
            match json {
                Json::String(text) => mentions(text),
                Json::Array(items) => items.iter().any(|item| uses(item, name)),
                Json::Object(entries) => {
                    entries.iter().any(|(key, value)| key != name && mentions(key) || uses(value, name))
                }
                _ => false,
            }
        }
        self.origin
            .changed
            .iter()
            .filter_map(|key| key.strip_prefix("parameters."))
            .filter(|name| !uses(&self.json, name))
    }
}
