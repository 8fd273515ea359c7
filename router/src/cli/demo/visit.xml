<?xml version="1.0" encoding="utf-8"?>
<ClinicalDocument xmlns="urn:hl7-org:v3">
  <title>Outpatient visit 0042</title>
  <section>
    <code code="48768-6"/>
    <title>Payers</title>
    <text>Policy 7781, covered in full</text>
  </section>
  <section>
    <code code="11450-4"/>
    <title>Problems</title>
    <text>Asthma since childhood</text>
  </section>
</ClinicalDocument>
