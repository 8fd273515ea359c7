# HL7 Clinical Document Architecture (CDA) records, bare or inside any envelope.
#
#   xtreenet serve --config configs/cda.yaml
#
# Subscribe to the topic /cda/type/18842-5 for discharge summaries, or to /cda/section/10160-0 for records that
# list medications. The codes are LOINC's. Nothing is protected here: add `clients` and `protect` for that, and
# each reader's topics and title will come only from what that reader may see.
rules:
  - match: //ClinicalDocument
    title: title
    author: custodian//name
    published: effectiveTime/@value
    guid: normalize-space(concat(id/@root, ' ', id/@extension))
    topics:
      - /cda/type/{code/@code}
      - /cda/section/{.//section/code/@code}
