<mujoco model="unicycle">
  <option timestep="0.01" integrator="implicitfast"/>
  <worldbody>
    <light pos="0 -1 3"/>
    <geom type="plane" size="50 1 0.1"/>
    <body pos="0 0 0.2">
      <joint name="x" type="slide" axis="1 0 0"/>
      <joint name="z" type="slide" axis="0 0 1"/>
      <joint name="lean" axis="0 1 0"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.8" size="0.04"/>
      <body>
        <joint name="wheel" axis="0 1 0" damping="0.01"/>
        <geom type="sphere" size="0.2" mass="1"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="wheel" gear="5" ctrlrange="-1 1"/>
  </actuator>
</mujoco>
