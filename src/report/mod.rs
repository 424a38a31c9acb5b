//! `report.html`.

use std::path::Path;

use crate::error::Result;
use crate::output::{Summary, write_file};

pub fn write_run(directory: &Path, summary: &Summary) -> Result<()> {
    use std::io::Write;
    let text = summary.to_string();
    write_file(&directory.join("report.html"), |out| {
        write!(out, "<pre>{}</pre>", quick_xml::escape::escape(&text))
    })
}
