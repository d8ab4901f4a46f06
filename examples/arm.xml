<mujoco model="arm">
  <option timestep="0.01" integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" damping="1.5" armature="0.05"/>
    <geom type="capsule" size="0.025" contype="0" conaffinity="0" rgba="0.6 0.65 0.7 1"/>
    <motor ctrlrange="-1 1"/>
  </default>
  <worldbody>
    <light pos="0 -1 2"/>
    <site name="target" pos="0.35 0.25 0.6" size="0.02" rgba="1 0.2 0.2 1"/>
    <body name="turret" pos="0 0 0.4">
      <joint name="swivel" axis="0 0 1"/>
      <geom fromto="0 0 -0.1 0 0 0" size="0.04" mass="1"/>
      <body name="upper">
        <joint name="shoulder"/>
        <geom fromto="0 0 0 0.3 0 0" mass="0.6"/>
        <body name="fore" pos="0.3 0 0">
          <joint name="elbow"/>
          <geom fromto="0 0 0 0.3 0 0" mass="0.4"/>
          <body name="payload" pos="0.3 0 0">
            <geom type="sphere" size="0.04" mass="0.5" rgba="0.9 0.6 0.1 1"/>
            <site name="tip"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor name="swivel" joint="swivel" gear="8"/>
    <motor name="shoulder" joint="shoulder" gear="20"/>
    <motor name="elbow" joint="elbow" gear="10"/>
  </actuator>
  <sensor>
    <framepos name="tip" objtype="site" objname="tip"/>
    <framepos name="target" objtype="site" objname="target"/>
  </sensor>
  <keyframe>
    <key name="home" qpos="0 1.2 -0.8"/>
  </keyframe>
</mujoco>
