<?xml version="1.0" encoding="utf-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
  <id>urn:example:courier</id>
  <title>Upland Courier</title>
  <updated>2026-03-03T09:00:00Z</updated>
  <author><name>News desk</name></author>
  <entry>
    <id>urn:example:courier:1</id>
    <title>Tidal power station sends its first current ashore</title>
    <updated>2026-03-03T08:30:00Z</updated>
    <category term="business/energy/tidal"/>
    <summary>(Agency) The tidal power station in the northern strait sent its first current ashore this morning, four years after work began. Its twelve turbines stand on the sea bed and turn with both the flood and the ebb. The operator expects them to supply forty thousand homes, and says that fishing boats will be able to pass over them at any state of the tide. Engineers had planned to connect the cable last autumn, but a winter of rough seas kept their divers on land. Unlike wind and sunshine, the flow through the strait can be forecast years ahead, which lets the grid plan around the four quiet spells that come each day at slack water. A second row of turbines will follow if the first survives its opening year without major repairs.</summary>
  </entry>
  <entry>
    <id>urn:example:courier:2</id>
    <title>Wind farm doubles its output</title>
    <updated>2026-03-03T08:45:00Z</updated>
    <category term="business/energy/wind"/>
    <category term="places/hills"/>
    <summary>Taller masts and last night's storm gave the ridge its best day on record.</summary>
  </entry>
  <entry>
    <id>urn:example:courier:3</id>
    <title>Wool prices fall for a third month</title>
    <updated>2026-03-03T09:00:00Z</updated>
    <category term="business/farming"/>
    <category term="places/hills"/>
    <summary>Buyers at the spring auction paid a tenth less than a year ago.</summary>
  </entry>
</feed>
