local blobs = require('store.blobs')
local files = require('features.files.files')
local _, args = ...

local first, last = '(' .. args.after, '(' .. args.prefix .. '\255'
local uses = redis.call('ZRANGEBYLEX', files.uses, first, last, 'LIMIT', 0, args.most)
for _, use in ipairs(uses) do files.remove_use(use, args.made_by) end
return {dropped_blobs = blobs.was_dropped, has_more = #uses == args.most, last = uses[#uses]}
