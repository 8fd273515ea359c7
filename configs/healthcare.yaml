# A hospital's router. A doctor gets the whole record, and a clerk gets it without the medical history.
#   export LAB_TOKEN=... DOCTOR_TOKEN=... CLERK_TOKEN=... OPERATOR_TOKEN=...
#   xtreenet serve --config configs/healthcare.yaml
# To serve other hosts, add the addresses and `tls` that `xtreenet init` writes.

id: hospital

# Once any client is listed, every request under /v1 needs a token.
clients:
  - name: lab
    token_env: LAB_TOKEN    # or token, token_sha256 or token_file
    can: [publish]
    sources: [central-lab]  # it cannot publish in another's name
  - name: doctor
    token_env: DOCTOR_TOKEN
    can: [subscribe, query]
    roles: [doctor]
  - name: clerk
    token_env: CLERK_TOKEN
    can: [subscribe, query]
    roles: [billing]
  - name: operator
    token_env: OPERATOR_TOKEN
    can: [admin]

# These mark what is published here. The marks travel with each record, and every router enforces them.
protect:
  # Every section but the payers' (LOINC 48768-6). Listing what is open keeps a new kind of section closed.
  - xpath: "//section[not(code/@code='48768-6')]"
    roles: [doctor]
  # One attribute: the patient's national identifier.
  - xpath: "//patientRole/id/@extension"
    roles: [doctor, billing]
  # The whole record, if it is marked restricted or very restricted.
  - xpath: "/*[.//confidentialityCode[@code='R' or @code='V']]"
    roles: [doctor]
