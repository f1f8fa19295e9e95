"""What a prediction costs once the label is known. The oracles, the learners and the audit all ask here."""
