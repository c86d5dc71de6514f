local files = require('features.files.files')
local _, args = ...

local found = files.read(args.id)
if found and args.use then found.has_use = files.has_use(args.id, args.use) end
return found
