<?xml version="1.0" encoding="utf-8"?>
<rss version="2.0">
  <channel>
    <title>Evening Signal</title>
    <link>https://signal.example/</link>
    <description>The city's evening paper</description>
    <item>
      <guid isPermaLink="false">signal-1</guid>
      <title>Tidal power station sends first current ashore</title>
      <category>business/energy/tidal</category>
      <description>&lt;p&gt;The tidal power station in the northern strait sent its first current ashore this morning, four years after work began. Its twelve turbines stand on the sea bed and turn with both the flood and the ebb. The operator expects them to supply forty thousand homes, and says that fishing boats will be able to pass over them at any state of the tide. Engineers had planned to connect the cable last autumn, but a winter of rough seas kept their divers on land. Unlike wind and sunshine, the flow through the strait can be forecast years ahead, which lets the grid plan around the four quiet spells that come each day at slack water. A second row of turbines will follow if the first survives its opening year without major repairs.&lt;/p&gt;&lt;p&gt;More on page two.&lt;/p&gt;</description>
    </item>
    <item>
      <guid isPermaLink="false">signal-2</guid>
      <title>Breaking: storm brings down the old footbridge</title>
      <category>weather/storms</category>
      <category>places/city</category>
      <description>The bridge had been closed an hour before the storm reached the city, and nobody was hurt.</description>
    </item>
  </channel>
</rss>
