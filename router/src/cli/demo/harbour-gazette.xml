<?xml version="1.0" encoding="utf-8"?>
<rss version="2.0">
  <channel>
    <title>Harbour Gazette</title>
    <link>https://gazette.example/</link>
    <description>News from the coast</description>
    <item>
      <guid isPermaLink="false">gazette-1</guid>
      <title>Tidal power station sends its first current ashore</title>
      <category>business/energy/tidal</category>
      <category>places/coast</category>
      <description>(Agency) The tidal power station in the northern strait sent its first current ashore this morning, four years after work began. Its twelve turbines stand on the sea bed and turn with both the flood and the ebb. The operator expects them to supply forty thousand homes, and says that fishing boats will be able to pass over them at any state of the tide. Engineers had planned to connect the cable last autumn, but a winter of rough seas kept their divers on land. Unlike wind and sunshine, the flow through the strait can be forecast years ahead, which lets the grid plan around the four quiet spells that come each day at slack water. A second row of turbines will follow if the first survives its opening year without major repairs.</description>
    </item>
    <item>
      <guid isPermaLink="false">gazette-2</guid>
      <title>Storm closes the ferry port</title>
      <category>weather/storms</category>
      <category>places/coast</category>
      <description>All sailings are cancelled until the storm has passed. Waves of six metres were measured at the harbour mouth.</description>
    </item>
    <item>
      <guid isPermaLink="false">gazette-3</guid>
      <title>Rowing club wins the estuary cup</title>
      <category>sport/rowing</category>
      <description>The home crew finished two lengths ahead, against the tide.</description>
    </item>
  </channel>
</rss>
