"""The paper's own five-penalty ADMM (Section V). docs/paper-admm.md lists the corrections."""
