local blobs = require('store.blobs')
local files = require('features.files.files')
local _, args = ...

local uses = redis.call('HRANDFIELD', files.uses_key(args.id), args.most)
for _, use in ipairs(uses) do files.remove_use(use) end
if #uses == 0 then files.remove(args.id) end
return {dropped_blobs = blobs.was_dropped, has_more = files.charged(args.id) ~= nil}
