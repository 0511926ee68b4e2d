name: kepler-ppp
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anywidget>=0.9
  - cloudpickle>=3
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - loky>=3.5
  - matplotlib>=3.9
  - nbconvert>=7.16.5
  - numpy>=2.0
  - papermill>=2.6
  - pillow>=10
  - plotly>=6.0
  - pooch>=1.8
  - psutil>=5.9
  - pyerfa>=2.0.1.4
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - hatanaka>=2.8,<3
      - ncompress>=1.0.1
      - -e .
