<!-- The preset hall as a Sionna scene: concrete, with metal racks. A cube spans -1 to 1. -->
<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/><float name="thickness" value="1"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="metal">
    <string name="type" value="metal"/>
  </bsdf>
  <shape type="cube" id="hall"><ref id="concrete"/>
    <transform name="to_world"><scale value="60, 30, 5"/><translate value="0, 0, 5"/></transform>
  </shape>
  <shape type="cube" id="rack-1"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-39, -15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-2"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-39, 0, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-3"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-39, 15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-4"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-13, -15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-5"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-13, 0, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-6"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="-13, 15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-7"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="13, -15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-8"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="13, 0, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-9"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="13, 15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-10"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="39, -15, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-11"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="39, 0, 2"/></transform>
  </shape>
  <shape type="cube" id="rack-12"><ref id="metal"/>
    <transform name="to_world"><scale value="8, 1, 2"/><translate value="39, 15, 2"/></transform>
  </shape>
</scene>
